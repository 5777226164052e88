"""The `boardgym` command."""

import os
import sys
from collections.abc import Sequence

import typer

import boardgym
from boardgym.cli import (
    accuracy,
    check,
    compare,
    exploit,
    listing,
    match,
    play,
    rate,
    records,
    tournament,
    train,
    tune,
)
from boardgym.cli.help import use_plain_help
from boardgym.tournament.reports.text import printable
from boardgym.util.cluster import ADDRESS, LOCAL
from boardgym.util.code_pages import LOOKALIKES
from boardgym.util.patterns import matches
from boardgym.util.processes import collect_less_often

__all__ = ["main"]
_MANY_PATHS = ("--imitate", "--positions")

app = typer.Typer(
    help="Board-game environments, agents and leaderboards.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("list")(listing.show)
app.command()(check.check)
app.command()(match.match)
app.command()(tournament.tournament)
app.command()(accuracy.accuracy)
app.command()(rate.rate)
app.command()(exploit.exploit)
app.command()(exploit.solve)
app.add_typer(train.app, name="train")
app.command()(compare.rank)
app.command()(compare.compare)
app.command()(tune.tune)
app.command()(play.play)
app.command()(records.replay)
app.command()(records.analyze)
app.command()(play.gtp)
use_plain_help(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"boardgym {boardgym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def _spelt_out(arguments: Sequence[str]) -> list[str]:
    """Typer gives an option exactly one value, but --ray may have none and paths be many."""
    words: list[str] = []
    for word, following in zip(arguments, [*arguments[1:], ""]):
        if word == "--ray" and not ADDRESS.fullmatch(following):
            word = f"--ray={LOCAL}"
        elif words[-2:-1] and words[-2] in _MANY_PATHS and word[:1] != "-" and matches(word):
            words.append(words[-2])
        words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Errors take one line, unless BOARDGYM_DEBUG is set."""
    collect_less_often()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page lacks some of our characters.
            stream.reconfigure(errors=LOOKALIKES)
    try:
        app(_spelt_out(sys.argv[1:] if arguments is None else arguments), prog_name="boardgym")
    except SystemExit as stop:
        if stop.code == 130:
            print("\nStopped. With --out, the same command goes on from here.", file=sys.stderr)
        raise
    except Exception as error:
        if os.environ.get("BOARDGYM_DEBUG"):
            raise
        message = "\n".join(map(printable, str(error).splitlines()))
        if not isinstance(error, boardgym.BoardgymError):
            message = f"{type(error).__name__}: {message} (BOARDGYM_DEBUG=1 shows where.)"
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None
