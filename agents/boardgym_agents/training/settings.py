"""Typed settings: one definition serves Python, TOML files and command-line flags."""

import dataclasses
import math
import os
import tomllib
import types
import typing
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from boardgym.agent import CODE_OPTIONS, refuse_code
from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief, flag, one_of, real, unknown, whole
from boardgym.util.files import MEGABYTE, StrPath, read_json, read_text
from boardgym.util.machine import fits_in_memory
from boardgym_agents.backends.base import DEVICES, PRECISIONS
from boardgym_agents.storage.tensors import VERSION

RUN = "run.json"


def setting(default: Any, doc: str, low: float = 0, high: float = 1e6, **extra: Any) -> Any:
    """A field. `choices=` limits text, `specs=True` marks agent specs, and None means automatic.

    `points=True` marks those that need the built-in inputs or heads, and `earlier=` gives the
    value that runs had before there was such a setting.
    """
    metadata = {"doc": doc, "low": low, "high": high, **extra}
    return dataclasses.field(default=default, metadata=metadata)


def kind_of(field: dataclasses.Field[Any]) -> Any:
    """A field's type, without `| None` and without what a tuple holds."""
    kind = field.type
    if isinstance(kind, types.UnionType):
        kind = typing.get_args(kind)[0]
    return typing.get_origin(kind) or kind


def read_toml(path: StrPath) -> dict[str, Any]:
    """A file's table, with its keys spelt as in Python."""
    text = read_text(path, MEGABYTE)
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BoardgymError(
            f'{path} is not valid TOML: {error}. Write lines like blocks = 4 or device = "cpu".'
        ) from None
    values = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise BoardgymError(f"{path} gives a setting twice, in two spellings. Keep one.")
    return values


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What every trainer takes. A setting left at None is chosen to suit the game."""

    minutes: float = setting(10.0, "Training time. The learning rate is fitted to it.", 1e-3)
    steps: int | None = setting(None, "Stop sooner, after this many environment steps.", 1, 1e15)
    seed: int = setting(0, "Seed of the first weights and of all play.", 0, 2**32 - 1)
    workers: int | None = setting(None, "Cores to use; all by default.", 1, 1024)
    device: str = setting("auto", "Where the network runs.", choices=DEVICES)
    precision: str = setting("auto", "Of the network, in play and learning.", choices=PRECISIONS)
    start_from: str | None = setting(None, "A checkpoint or run whose network to begin with.")
    checkpoints: int = setting(10, "Numbered checkpoints, evenly spaced over the budget.", 1, 1000)
    match_opponents: tuple[str, ...] = setting(
        ("random", "greedy"), "Agents that the bare network meets at each checkpoint.", specs=True
    )
    match_games: int = setting(24, "Games against each of them; 0 for none.")
    opening_moves: int = setting(None, "A game starts after up to this many random moves.", 0, 1000)
    blocks: int = setting(None, "Residual blocks.", 1, 40)
    channels: int = setting(None, "Channels of each block.", 4, 512)
    pooling: bool = setting(True, "Give every second block a summary of the whole board.")
    edition: int = setting(None, "Of the built-in network: 1 is blind to komi.", 1, 2, earlier=1)

    def __new__(cls, **values: Any) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        for name in values.keys() - names:
            if name in CODE_OPTIONS:
                raise BoardgymError(
                    f"{name} runs code, so it is not a setting. network and tower are arguments "
                    "of train, and flags on the command line."
                )
            raise unknown("setting", name, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field, value))

    @classmethod
    def from_toml(cls, path: StrPath, **overrides: Any) -> Self:
        """Settings from a TOML file of `name = value` lines, with `overrides` on top."""
        values = read_toml(path)
        try:
            cls(**values)
        except BoardgymError as error:
            raise BoardgymError(f"{path}: {error}") from None
        refuse_code_in(cls(**{key: values[key] for key in values.keys() - overrides}), path)
        return cls(**(values | overrides))

    def _defaults(self, game: Game) -> dict[str, Any]:
        """Values for the automatic settings."""
        return {"opening_moves": min(8, game.max_moves // 3), "channels": 32, "edition": 2}

    def _unread(self) -> dict[str, str]:
        """The settings that have no effect beside the others, each with what it needs."""
        return {}


S = TypeVar("S", bound=Settings)


def settings_of(kind: type[S], given: object) -> S:
    if given is None:
        return kind()
    if not isinstance(given, kind):
        raise BoardgymError(f"Pass settings as {kind.__name__}(...), not {brief(given)}.")
    return given


def stored_settings(folder: Path) -> dict[str, Any] | None:
    """Those of the run in `folder`, if there is one."""
    stored = read_json(folder / RUN, VERSION).get("settings") if (folder / RUN).exists() else None
    return stored if isinstance(stored, dict) else None


def resolve(settings: S, game: Game, stored: Mapping[str, Any] | None = None) -> S:
    """With automatic settings filled in, as a run that is being resumed had them."""
    earlier = {
        f.name: f.metadata["earlier"]
        for f in dataclasses.fields(settings)
        if "earlier" in f.metadata
    }
    stored = earlier | dict(stored) if stored else {}
    defaults = settings._defaults(game)  # noqa: SLF001
    filled = {
        name: value if stored.get(name) is None else stored[name]
        for name, value in defaults.items()
        if getattr(settings, name) is None
    }
    return dataclasses.replace(settings, **filled)


def unread(settings: Settings) -> dict[str, str]:
    return settings._unread()  # noqa: SLF001


def no_effect(name: str, needs: str) -> BoardgymError:
    return BoardgymError(f"{name} has no effect here: it needs {needs}. Leave it out.")


def without(settings: S, names: Collection[str]) -> S:
    """With these settings back at their defaults."""
    fields = dataclasses.fields(settings)
    defaults: dict[str, Any] = {f.name: f.default for f in fields if f.name in names}
    return dataclasses.replace(settings, **defaults)


def refuse_unread(
    given: Settings, idle: Mapping[str, str], stored: Mapping[str, Any] | None
) -> None:
    """Refuse a choice among the `idle` settings, unless a stored run was started with it."""
    plain = without(given, idle)
    for name, needs in idle.items():
        if getattr(given, name) not in (getattr(plain, name), (stored or {}).get(name)):
            raise no_effect(name, needs)


def refuse_code_in(settings: Settings, where: object) -> None:
    for field in dataclasses.fields(settings):
        for spec in getattr(settings, field.name) if field.metadata.get("specs") else ():
            refuse_code(spec, where)


def effective_minutes(game: Game, minutes: float, workers: int) -> float:
    """A budget, in minutes of one core on a 9x9 board."""
    return minutes * workers * 81 / (game.observation_shape[0] * game.observation_shape[1])


def blocks_for(minutes: float) -> int:
    """A short run learns most from many games of a small network, and a long one outgrows it."""
    return min(max(round(1.3 + 0.7 * math.log2(minutes)), 2), 10)


def check_step_fits(settings: Settings, game: Game, batch: int) -> None:
    cells = game.observation_shape[0] * game.observation_shape[1]
    size = batch * (8 * game.num_actions + 24 * cells * settings.channels * (settings.blocks + 2))
    fits_in_memory("A gradient step", size, "Lower batch_size, blocks or channels.")


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    name, kind, limits = field.name, kind_of(field), field.metadata
    if kind is bool:
        return flag(name, value)
    if kind is int:
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)  # As in steps = 1e6.
        return whole(name, value, int(limits["low"]), int(limits["high"]))
    if kind is float:
        return real(name, value, limits["low"], limits["high"])
    if "choices" in limits:
        return one_of(name, value.lower() if isinstance(value, str) else value, limits["choices"])
    is_text = isinstance(value, (str, os.PathLike))
    if kind is str and is_text:
        return os.fspath(value)
    items = [value] if is_text or not isinstance(value, (list, tuple)) else value
    if kind is tuple and all(isinstance(item, (str, os.PathLike)) for item in items):
        return tuple(map(os.fspath, items))
    wanted = (
        "text" if kind is str else f"a list of {'agent specs' if 'specs' in limits else 'paths'}"
    )
    raise BoardgymError(f"{name} must be {wanted}, not {brief(value)}.")
