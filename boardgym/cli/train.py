"""`boardgym train`. Its flags are made from the fields of the settings classes."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from boardgym.cli.common import GameArgument, Ray
from boardgym.cli.networks import Network, Tower
from boardgym.tournament.reports.text import printable
from boardgym.util.files import read_json
from boardgym.util.spec import format_spec
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero.settings import IMITATION
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import Settings, kind_of

_MOST_NAMED = 10
_PATHS = ("start_from", "imitate")
# The groups of --help, in order. The first holds what most runs need.
_GROUPS = {
    "Options": "minutes seed workers device start_from recipe simulations opponents",
    "Network": "blocks channels pooling precision policy mlp_layers mlp_width",
    "Run": "",
    "Games": "opening_moves reward seat pool_size num_envs temperature temperature_moves "
    "resign_below variety",
    "Search": "first_effort most_simulations fast_simulations full_share decided_share "
    "search_batch candidates value_scale prior_temperature exploration noise_share "
    "noise_concentration endgame score_weight symmetry",
    "Learning": "",
    "Imitation": "imitate imitate_epochs self_play",
    "Arena": "arena_games arena_threshold arena_interval",
}
_HOOKS = {
    "loss": "More terms of the loss",
    "sampler": "Which positions to learn from",
    "starts": "Where self-play games begin",
    "selection": "A formula in place of PUCT's",
    "callback": "Called after each iteration",
}
app = typer.Typer(help="Train an agent. The same command resumes.", no_args_is_help=True)


def _group(field: dataclasses.Field[Any]) -> str:
    """One that is not listed is about the run if all trainers have it, and else about learning."""
    listed = (group for group, names in _GROUPS.items() if field.name in names.split())
    is_shared = field.name in (shared.name for shared in dataclasses.fields(Settings))
    return next(listed, "Run" if is_shared else "Learning")


def _flag(field: dataclasses.Field[Any]) -> inspect.Parameter:
    default: Any = field.default
    kind, doc = kind_of(field), field.metadata["doc"]
    if "choices" in field.metadata:
        doc += f" One of {', '.join(field.metadata['choices'])}."
    if kind is tuple:
        kind, default, doc = list[str], " ".join(default) or None, doc + " Repeatable."
    if default is not None:
        doc += f"  [default: {default}]"
    metavar = "AGENT" if field.metadata.get("specs") else "PATH" if field.name in _PATHS else None
    if kind is int:  # The settings check that it is whole, and so take 1e6 as files do.
        kind, metavar = float, "N"
    option = typer.Option(help=doc, metavar=metavar, rich_help_panel=_group(field))
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _hook_flag(name: str) -> inspect.Parameter:
    doc = f"{_HOOKS[name]}, such as my_hooks.{name}."
    option = typer.Option(help=doc, metavar="SPEC", rich_help_panel="Hooks")
    annotation = Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _report_imitation(path: Path) -> None:
    report = read_json(path, 1)
    unusable = report["unusable"]
    print(
        f"Learnt from {report['games']:,} games. It finds {report['accuracy']:.1%} of the moves "
        f"in {report['held_out_games']:,} held-out games. Unusable records: {len(unusable):,}."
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
    delivered = record["updates"]
    if isinstance(settings, alphazero.AlphaZeroSettings) and settings.recipe == "alphago-zero":
        delivered = promoted_updates(RunFolder(last.parent.parent), settings)
        work += f", of which the arena kept {delivered:,}"
    if delivered:
        print(f"Trained. It took {work}. The agent's spec is {spec}")
    else:
        print(f"Nothing was learnt in {work}.")


def _add_command(name: str, doc: str, train: Callable[..., Path], kind: type[Settings]) -> None:
    def command(
        *,
        game: GameArgument,
        out: Annotated[Path, typer.Option(help="The run's folder.")],
        config: Annotated[
            Path | None, typer.Option(help="A TOML file of settings, which flags override.")
        ] = None,
        network: Network = None,
        tower: Tower = None,
        ray: Ray = None,
        **flags: Any,
    ) -> None:
        given = {key: value for key, value in flags.items() if value is not None}
        code = {key: given.pop(key) for key in _HOOKS if key in given} | (
            {"ray": ray} if ray else {}
        )
        settings = kind.from_toml(config, **given) if config else kind(**given)
        own = {key: spec for key, spec in {"network": network, "tower": tower}.items() if spec}
        last = train(game, out, settings, progress=True, **own, **code)
        if (out.expanduser() / IMITATION).exists():
            _report_imitation(out.expanduser() / IMITATION)
        own |= {"selection": code["selection"]} if "selection" in code else {}
        _report_run(last, format_spec(name, {"path": str(out), **own}), settings)

    takes = inspect.signature(train).parameters
    fixed = list(inspect.signature(command).parameters.values())[: -1 if "ray" in takes else -2]
    fields = sorted(dataclasses.fields(kind), key=lambda field: list(_GROUPS).index(_group(field)))
    # Only the game, --out and --config come before the common settings.
    parameters = [*fixed[:3], *map(_flag, fields), *fixed[3:]]
    parameters += [_hook_flag(hook) for hook in _HOOKS if hook in takes]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=f"{doc} Settings with no default are chosen to suit the game.")(command)


_add_command("alphazero", "AlphaZero, by self-play.", alphazero.train, alphazero.AlphaZeroSettings)
_add_command("ppo", "MaskablePPO.", ppo.train, ppo.PPOSettings)
