"""The settings that every trainer takes, and how a setting is declared.

Each setting is declared once, by a call of `setting`: its default, its help, its limits, and the
conditions under which it has an effect. Python, TOML files, the command line and the reference all
follow from that declaration. `resolution` turns a user's settings into those of a run.
"""

import dataclasses
import math
import os
import tomllib
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from annotated_types import Interval

from boardgym.agent import CODE_OPTIONS, refuse_code
from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief, located, one_of, unknown
from boardgym.util.files import MEGABYTE, StrPath, read_text
from boardgym.util.threads import thread_count
from boardgym.util.validation import validate
from boardgym_agents.backends.base import DEVICES, PRECISIONS
from boardgym_agents.networks.architecture import WIN_SHARES
from boardgym_agents.networks.factory import Factory
from boardgym_agents.training.hooks import CONTRACTS, Hooks

MACHINE = ("workers", "device", "precision")  # These settings may change when a run resumes.
BUDGETS = ("minutes", "steps")  # These settings may rise when a run resumes.
# The headings of --help, in order. The first group holds what most runs need.
GROUPS = ("Options", "Network", "Run", "Games", "Search", "Learning", "Imitation", "Arena")
_DEFAULT_MINUTES = 10.0
# One core makes about this many steps in a minute, divided by the number of the board's cells.
_CELL_STEPS_PER_MINUTE = 5e7


class Setup(NamedTuple):
    """Everything that decides whether a setting has an effect."""

    settings: Any
    factory: Factory | None  # It makes the user's own network, or its tower (the body alone).
    hooks: Hooks


class Condition(NamedTuple):
    """Something that a setting needs in order to have an effect."""

    text: str  # It completes the sentence "This setting needs ...".
    holds: Callable[[Setup], bool]


def setting(
    default: Any,
    doc: str,
    *,
    group: str = "Learning",
    low: float = 0,
    high: float = 1e6,
    choices: tuple[str, ...] = (),
    needs: tuple[Condition, ...] = (),
    names_agents: bool = False,
    needs_built_in_heads: bool = False,
) -> Any:
    """Declare a setting, as a field of a dataclass.

    Args:
        default: None means that the value is chosen to suit the game and the budget.
        doc: The help text. It must make sense alone.
        group: The heading under which --help lists the setting. One of GROUPS.
        low, high: The limits of a number.
        choices: The values that a text may have.
        needs: The setting has no effect unless all of these hold, and is then refused.
        names_agents: The setting holds agents' specs, which in a file must not name code.
        needs_built_in_heads: With a whole network of the user's, the setting can only be 0.
    """
    metadata = {
        "doc": doc,
        "group": group,
        "low": low,
        "high": high,
        "choices": choices,
        "needs": needs,
        "names_agents": names_agents,
        "needs_built_in_heads": needs_built_in_heads,
    }
    return dataclasses.field(default=default, metadata=metadata)


def usual_start_unless_zero(name: str) -> Condition:
    """For a setting that changes how games begin. A list of `starts` overrules it."""

    def holds(setup: Setup) -> bool:
        starts = setup.hooks.get("starts")
        has_list_of_starts = starts is not None and isinstance(starts.function, list)
        return not has_list_of_starts or not getattr(setup.settings, name)

    return Condition("games from the usual start", holds)


SELF_PLAY = Condition("self-play", lambda setup: setup.settings.plays_games)
CONVOLUTIONS = Condition("policy conv", lambda setup: not setup.settings.has_dense_network)
_BUILT_IN_TOWER = Condition("the built-in network", lambda setup: setup.factory is None)
_BUILT_IN_HEADS = Condition(
    "the built-in network", lambda setup: setup.factory is None or setup.factory.kind == "tower"
)
# A run that only imitates takes no steps. Without `minutes`, `steps` still frees it from the clock.
_STEPS_ARE_TAKEN = Condition(
    "self-play", lambda setup: setup.settings.plays_games or not setup.settings.minutes
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What every trainer takes. A setting left at None is chosen to suit the game."""

    value_meaning: ClassVar[str] = WIN_SHARES  # What the trainer teaches the value outputs to be.

    minutes: float | None = setting(
        None,
        "How long to train. With neither minutes nor steps, a run takes 10 minutes.",
        group="Options",
        low=1e-3,
    )
    steps: int | None = setting(
        None,
        "How many steps to train for. Every move of every player is a step, and so is every "
        "simulation of a search. With steps and no minutes, a seed gives the same weights every "
        "time.",
        group="Run",
        low=1,
        high=1e15,
        needs=(_STEPS_ARE_TAKEN,),
    )
    seed: int = setting(
        0, "The seed of the first weights and of all play.", group="Options", high=2**32 - 1
    )
    workers: int | None = setting(
        None, "How many cores to use. By default, all.", group="Options", low=1, high=1024
    )
    device: str = setting("auto", "Where the network runs.", group="Options", choices=DEVICES)
    precision: str = setting(
        "auto",
        "The kind of numbers in which the network plays and learns.",
        group="Network",
        choices=PRECISIONS,
    )
    start_from: str | None = setting(
        None, "Begin with the network of this checkpoint or run folder.", group="Options"
    )
    checkpoints: int = setting(
        10,
        "How many checkpoints to keep. They are evenly spaced over the budget.",
        group="Run",
        low=1,
        high=1000,
    )
    match_opponents: tuple[str, ...] = setting(
        ("random", "greedy"),
        "At each checkpoint the network plays these agents, without search.",
        group="Run",
        names_agents=True,
    )
    match_games: int = setting(
        24,
        "Games against each of the match opponents. 0 turns off these matches and the rating.",
        group="Run",
    )
    opening_moves: int = setting(
        None,
        "Each training game begins with up to this many random moves.",
        group="Games",
        high=1000,
        needs=(SELF_PLAY, usual_start_unless_zero("opening_moves")),
    )
    blocks: int = setting(
        None,
        "How many residual blocks the network has.",
        group="Network",
        low=1,
        high=40,
        needs=(_BUILT_IN_TOWER, CONVOLUTIONS),
    )
    channels: int = setting(
        None,
        "How many channels each residual block has.",
        group="Network",
        low=4,
        high=512,
        needs=(_BUILT_IN_HEADS, CONVOLUTIONS),
    )
    pooling: bool = setting(
        None,
        "Give every second block a summary of the whole board (global pooling). On by default.",
        group="Network",
        needs=(_BUILT_IN_TOWER, CONVOLUTIONS),
    )
    learning_rate: float = setting(
        None,
        "The highest learning rate. The rate falls over the second half of the budget.",
        low=1e-9,
        high=1e30,
    )
    weight_decay: float = setting(None, "Decoupled weight decay, as in AdamW.", high=10)
    revive_units: bool = setting(
        None,
        "Give new random weights to each hidden unit that has stopped being active in any "
        "position. On by default.",
        needs=(_BUILT_IN_TOWER, CONVOLUTIONS),
    )

    def __new__(cls, **values: Any) -> Self:
        """Explain an unknown name, which the dataclass itself would answer with a TypeError."""
        names = [field.name for field in dataclasses.fields(cls)]
        for name in values.keys() - names:
            if name in CODE_OPTIONS or name in CONTRACTS:
                raise BoardgymError(
                    f"{name} runs code, so it is not a setting. Networks and hooks are arguments "
                    "of train, and flags on the command line."
                )
            raise unknown("setting", name, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_automatic = value is None and field.default is None
            if not is_automatic:
                object.__setattr__(self, field.name, _checked(field, value))

    @classmethod
    def from_toml(cls, path: StrPath, **overrides: Any) -> Self:
        """Settings from a TOML file of `name = value` lines, with `overrides` on top."""
        values = read_toml(path)
        with located(path):
            cls(**values)  # So that an error in the file's own values names the file.
        from_file = {name: value for name, value in values.items() if name not in overrides}
        refuse_code_in(cls(**from_file), path)
        return cls(**from_file, **overrides)

    @property
    def plays_games(self) -> bool:
        """Whether the run plays games, and does not only learn from records."""
        return True

    @property
    def has_dense_network(self) -> bool:
        """Whether the network has only dense layers, in place of the residual tower."""
        return False

    def after_training_for(self, steps: int) -> Self:
        """These settings, for a run whose first network has already trained for so many steps."""
        return self

    def check_against(self, game: Game) -> None:
        """Refuse values that contradict each other, or that the game does not allow."""

    def automatic_values(self, game: Game) -> dict[str, Any]:
        """The value that each setting gets if the user leaves it at None."""
        return {
            "minutes": None if self.steps else _DEFAULT_MINUTES,
            "opening_moves": min(8, game.max_moves // 3),
            "blocks": blocks_for(minutes_on_9x9(self, game)),
            "channels": 32,
            "pooling": True,
            "revive_units": True,
        }


S = TypeVar("S", bound=Settings)


def settings_of(kind: type[S], given: object) -> S:
    """Check that a user passed settings of this class. None stands for the defaults."""
    if given is None:
        return kind()
    if not isinstance(given, kind):
        raise BoardgymError(f"Pass settings as {kind.__name__}(...), not {brief(given)}.")
    return given


def kind_of(field: dataclasses.Field[Any]) -> Any:
    """A setting's bare type: `int` for `int | None`, and `tuple` for `tuple[str, ...]`."""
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


def refuse_code_in(settings: Settings, where: object) -> None:
    """Refuse any agent's spec that would run code. `where` names the file that they came from."""
    for field in dataclasses.fields(settings):
        if field.metadata["names_agents"]:
            for spec in getattr(settings, field.name):
                refuse_code(spec, where)


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    """The value in the setting's own type. Raises if it is outside the setting's limits."""
    kind = kind_of(field)
    declared: Mapping[str, Any] = field.metadata
    if declared["choices"]:
        if isinstance(value, str):
            value = value.lower()
        return one_of(field.name, value, declared["choices"])
    if kind is tuple:
        items = value if isinstance(value, (list, tuple)) else [value]
        return validate(tuple[str, ...], tuple(map(_as_built_in, items)), field.name)
    value = _as_built_in(value)
    if kind is int and isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # As in steps = 1e6.
    if kind in (int, float):
        kind = Annotated[kind, Interval(ge=kind(declared["low"]), le=kind(declared["high"]))]
    return validate(kind, value, field.name)


def _as_built_in(value: Any) -> Any:
    """A path as text, and a NumPy number as Python's."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


def cells_of(game: Game) -> int:
    return math.prod(game.observation_shape[:2])


def steps_per_minute(game: Game, workers: int) -> float:
    """A nominal speed. It turns a budget of steps into minutes, whatever the real machine does."""
    return workers * _CELL_STEPS_PER_MINUTE / cells_of(game)


def core_minutes(settings: Settings, game: Game) -> float:
    """The size of the budget, in minutes of one core."""
    if settings.steps and not settings.minutes:
        return settings.steps / steps_per_minute(game, 1)
    return (settings.minutes or _DEFAULT_MINUTES) * thread_count("workers", settings.workers)


def minutes_on_9x9(settings: Settings, game: Game) -> float:
    """The minutes of one core in which a 9x9 board would get as many steps as this budget gives."""
    return core_minutes(settings, game) * 81 / cells_of(game)


def blocks_for(minutes: float) -> int:
    """The default depth of the network, for a budget as `minutes_on_9x9` gives it.

    A short run learns most from many games of a small network. A long run needs a larger one.
    """
    return min(max(round(1.3 + 0.7 * math.log2(minutes)), 2), 10)
