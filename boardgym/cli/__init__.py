"""The `boardgym` command.

This file lists the commands, lays out their help, and turns errors into one line. Each command
only passes its arguments to a public function, and prints the result:

- `games`: list, check and solve
- `evaluate`: match, tournament, accuracy, rate and exploit
- `train`: train
- `experiments`: rank, compare and tune
- `play`: play and gtp
- `records`: replay and analyze

`common` has the options and the printing that several commands share.
"""

import os
import re
import sys
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand

import boardgym
from boardgym.cli import evaluate, experiments, games, play, records, train
from boardgym.util.cluster import ADDRESS, LOCAL
from boardgym.util.code_pages import LOOKALIKES
from boardgym.util.patterns import matches
from boardgym.util.processes import collect_less_often
from boardgym.util.text import printable

__all__ = ["main"]

_OPTIONS_WITH_MANY_PATHS = ("--imitate", "--positions")
_CTRL_C = 130  # The exit code.
# Typer shows an option's value as a Python type, such as <int>. Our help uses these words instead.
_PYTHON_TYPE = re.compile(r"<(?:list\[)?(\w+)\]?>")
_WORD_FOR_TYPE = {"int": "N", "float": "NUMBER", "path": "PATH"}


class _PlainCommand(TyperCommand):
    """A command whose help reads like a manual page, with the options in groups.

    An option's `rich_help_panel` names its group. Options without a group come first.
    """

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [param for param in self.get_params(ctx) if param.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_usage, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Sequence[str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is None:
                continue
            term, text = record
            if parameter.param_type_name == "argument":
                groups["Arguments"].append((_name(parameter), text))
            else:
                group = getattr(parameter, "rich_help_panel", None) or "Options"
                groups.setdefault(group, []).append((_PYTHON_TYPE.sub(_word_for_type, term), text))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _word_for_type(found: re.Match[str]) -> str:
    return _WORD_FOR_TYPE.get(found[1].lower(), "TEXT")


def _name(argument: Any) -> str:
    return (argument.metavar or argument.name.upper()).strip("[].")


def _usage(argument: Any) -> str:
    name = _name(argument) if argument.required else f"[{_name(argument)}]"
    return name if argument.nargs == 1 else f"{name}..."


def _use_plain_help(group: typer.Typer) -> None:
    """Give plain help to every command that has been added to the group so far."""
    for command in group.registered_commands:
        command.cls = _PlainCommand
    for subgroup in group.registered_groups:
        if subgroup.typer_instance is not None:
            _use_plain_help(subgroup.typer_instance)


app = typer.Typer(
    help="Board-game environments, agents and leaderboards.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("list")(games.list_all)
app.command()(games.check)
app.command()(evaluate.match)
app.command()(evaluate.tournament)
app.command()(evaluate.accuracy)
app.command()(evaluate.rate)
app.command()(evaluate.exploit)
app.command()(games.solve)
app.add_typer(train.app, name="train")
app.command()(experiments.rank)
app.command()(experiments.compare)
app.command()(experiments.tune)
app.command()(play.play)
app.command()(records.replay)
app.command()(records.analyze)
app.command()(play.gtp)
_use_plain_help(app)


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
    """Rewrite the arguments so that each option has exactly one value, as Typer requires.

    A bare `--ray` becomes `--ray=local`. `--imitate a b` becomes `--imitate a --imitate b`.
    """
    words: list[str] = []
    for word, following in zip(arguments, [*arguments[1:], ""]):
        follows_a_path = len(words) >= 2 and words[-2] in _OPTIONS_WITH_MANY_PATHS
        if word == "--ray" and not ADDRESS.fullmatch(following):
            word = f"--ray={LOCAL}"
        elif follows_a_path and not word.startswith("-") and matches(word):
            words.append(words[-2])
        words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Errors have no traceback, unless BOARDGYM_DEBUG is set."""
    collect_less_often()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy code page lacks some of our characters.
            stream.reconfigure(errors=LOOKALIKES)
    try:
        app(_spelt_out(sys.argv[1:] if arguments is None else arguments), prog_name="boardgym")
    except SystemExit as stop:
        if stop.code == _CTRL_C:
            print("\nStopped. If you gave --out, the same command resumes.", file=sys.stderr)
        raise
    except Exception as error:
        if os.environ.get("BOARDGYM_DEBUG"):
            raise
        message = "\n".join(map(printable, str(error).splitlines()))
        if not isinstance(error, boardgym.BoardgymError):
            message = f"{type(error).__name__}: {message} (BOARDGYM_DEBUG=1 shows where.)"
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None
