"""`boardgym train`. Its flags are made from the fields of the settings classes."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from boardgym.cli.common import GameArgument, Network, Ray, Tower, option
from boardgym.util.files import read_json
from boardgym.util.spec import format_spec
from boardgym.util.text import printable
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero.settings import IMITATION
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import GROUPS, Settings, kind_of

_MOST_NAMED = 10  # How many unusable records are named on the screen.
_PATHS = ("start_from", "imitate")
_HOOKS = {
    "loss": "A function that adds terms to the loss",
    "sampler": "A function that chooses which positions to learn from",
    "starts": "A function that gives the positions in which self-play games begin",
    "selection": "A function that replaces PUCT's formula in the search",
    "callback": "A function that is called after each iteration",
}
app = typer.Typer(help="Train an agent. The same command resumes.", no_args_is_help=True)


def _flag(field: dataclasses.Field[Any]) -> inspect.Parameter:
    """Return the flag for one setting."""
    kind: Any = kind_of(field)
    default: Any = field.default
    doc = field.metadata["doc"]
    metavar = None
    if field.metadata["names_agents"]:
        metavar = "AGENT"
    elif field.name in _PATHS:
        metavar = "PATH"
    if field.metadata["choices"]:
        doc += f" One of {', '.join(field.metadata['choices'])}."
    if kind is tuple:
        kind = list[str]
        default = " ".join(default) or None
        doc += " Repeatable."
    elif kind is int:
        # A float lets the user write 1e6, as in a file. The settings check that it is whole.
        kind = float
        metavar = "N"
    if default is not None:
        doc += f"  [default: {default}]"
    declaration = option(doc, metavar=metavar, rich_help_panel=field.metadata["group"])
    return _parameter(field.name, kind, declaration)


def _hook_flag(name: str) -> inspect.Parameter:
    doc = f"{_HOOKS[name]}, such as my_hooks.{name}."
    return _parameter(name, str, option(doc, metavar="SPEC", rich_help_panel="Hooks"))


def _parameter(name: str, kind: Any, declaration: Any) -> inspect.Parameter:
    """Return a parameter whose default is None, so that a flag that was not given shows."""
    annotation = Annotated[kind | None, declaration]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _report_imitation(path: Path) -> None:
    report = read_json(path, 1)
    unusable = report["unusable"]
    print(
        f"Learnt from {report['games']:,} games. The network predicts {report['accuracy']:.1%} of "
        f"the moves in {report['held_out_games']:,} held-out games. "
        f"Unusable records: {len(unusable):,}."
    )
    for reason in unusable[:_MOST_NAMED]:
        print(f"  {printable(reason)}")
    if len(unusable) > _MOST_NAMED:
        print(f"  {path} names them all.")


def _report_run(last: Path, spec: str, settings: Settings) -> None:
    from boardgym_agents.alphazero.arena import promoted_updates
    from boardgym_agents.storage.checkpoint import Checkpoint

    record = Checkpoint.load(last).record
    work = f"{record['seconds']:,.1f} s: {record['games']:,} games"
    work += f", {record['updates']:,} gradient steps"
    updates_kept = record["updates"]
    if isinstance(settings, alphazero.AlphaZeroSettings) and settings.recipe == "alphago-zero":
        updates_kept = promoted_updates(RunFolder(last.parent.parent), settings)
        work += f", of which the arena kept {updates_kept:,}"
    if updates_kept:
        print(f"Trained. It took {work}. The agent's spec is {spec}")
    else:
        print(f"Nothing was learnt in {work}.")


def _add_command(name: str, doc: str, train: Callable[..., Path], kind: type[Settings]) -> None:
    """Add the command for one trainer, with a flag for each of its settings and hooks."""

    def command(
        *,
        game: GameArgument,
        out: Annotated[Path, option("The folder for the run. The same command resumes from it.")],
        config: Annotated[
            Path | None, option("A TOML file of settings. Flags override the file.")
        ] = None,
        network: Network = None,
        tower: Tower = None,
        ray: Ray = None,
        **flags: Any,
    ) -> None:
        given = {key: value for key, value in flags.items() if value is not None}
        keywords = {hook: given.pop(hook) for hook in _HOOKS if hook in given}
        for key, value in (("network", network), ("tower", tower), ("ray", ray)):
            if value:
                keywords[key] = value
        settings = kind.from_toml(config, **given) if config else kind(**given)
        last = train(game, out, settings, progress=True, **keywords)
        if (out.expanduser() / IMITATION).exists():
            _report_imitation(out.expanduser() / IMITATION)
        # The trained agent needs these pieces of the user's code in order to play.
        options = {"path": str(out)}
        for key in ("network", "tower", "selection"):
            if key in keywords:
                options[key] = keywords[key]
        _report_run(last, format_spec(name, options), settings)

    # Typer makes the flags from the signature, so replace **flags there by the real parameters.
    declared = inspect.signature(command).parameters
    accepted = inspect.signature(train).parameters
    fields = sorted(
        dataclasses.fields(kind), key=lambda field: GROUPS.index(field.metadata["group"])
    )
    parameters = [declared["game"], declared["out"], declared["config"]]
    parameters += map(_flag, fields)
    parameters += [declared["network"], declared["tower"]]
    if "ray" in accepted:
        parameters.append(declared["ray"])
    parameters += [_hook_flag(hook) for hook in _HOOKS if hook in accepted]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=f"{doc} Settings with no default are chosen to suit the game.")(command)


_add_command(
    "alphazero", "Train AlphaZero by self-play.", alphazero.train, alphazero.AlphaZeroSettings
)
_add_command("ppo", "Train PPO with action masks.", ppo.train, ppo.PPOSettings)
