"""The search space: which settings a study varies, and over which values.

In a TOML file, each setting has a range, a list of choices, or one fixed value:

    learning_rate = { low = 0.001, high = 0.03, log = true }
    batch_size = [128, 256]
    recipe = "gumbel"
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from boardgym.util.checks import BoardgymError, flag, unknown
from boardgym_agents.networks.factory import Factory
from boardgym_agents.training.resolution import no_effect, without_effect
from boardgym_agents.training.settings import Settings, kind_of

if TYPE_CHECKING:
    import optuna

_SHARED = {
    "learning_rate": {"low": 0.001, "high": 0.03, "log": True},
    "batch_size": [64, 128, 256, 512],
    "blocks": {"low": 2, "high": 8},
}
_DEFAULT_SPACES: dict[str, dict[str, Any]] = {
    "alphazero": _SHARED
    | {
        "reuse": {"low": 1, "high": 8, "log": True},
        "simulations": {"low": 16, "high": 200, "log": True},
        "value_scale": {"low": 0.1, "high": 1, "log": True},
    },
    "ppo": _SHARED
    | {
        "blocks": {"low": 1, "high": 4},
        "n_epochs": {"low": 1, "high": 2},
        "ent_coef": {"low": 0.01, "high": 0.2, "log": True},
        "gae_lambda": {"low": 0.2, "high": 0.95},
        "clip_range": {"low": 0.1, "high": 0.4},
    },
}
_SET_BY_THE_STUDY = ("minutes", "steps", "checkpoints", "match_games", "workers", "seed")
_PUCT_SPACE = {
    "exploration": {"low": 0.5, "high": 4, "log": True},
    "noise_share": {"low": 0.05, "high": 0.5},
}
_SWITCHES = ("recipe", "policy")  # The choices that decide which other settings are read.


def default_space(
    algorithm: str, has_own_network: bool, recipe: str | None = None
) -> dict[str, Any]:
    space = dict(_DEFAULT_SPACES[algorithm])
    if has_own_network:
        del space["blocks"]
    if recipe not in (None, "gumbel"):
        del space["value_scale"]
        space |= _PUCT_SPACE
    return space


class Space:
    """A checked search space.

    Args:
        settings: The trainer's class of settings.
        table: The space, as read from TOML.
        factory: The user's code that makes a whole network, or a tower (a network's body), if any.

    Attributes:
        fixed: The settings that have one value for all trials.
    """

    def __init__(
        self, settings: type[Settings], table: Mapping[str, Any], factory: Factory | None = None
    ) -> None:
        self._settings_class = settings
        self._factory = factory
        self.fixed: dict[str, Any] = {}
        self._choices: dict[str, list[Any]] = {}
        self._ranges: dict[str, dict[str, Any]] = {}
        kinds = {field.name: kind_of(field) for field in dataclasses.fields(settings)}
        for name, entry in table.items():
            if name not in kinds:
                settings(**{name: entry})  # This raises the usual error for an unknown setting.
            if name in _SET_BY_THE_STUDY:
                raise BoardgymError(
                    f"{name} is the same for all trials. Leave it out of the space."
                )
            if isinstance(entry, dict):
                self._ranges[name] = self._checked_range(name, kinds[name], entry)
            elif isinstance(entry, list) and entry and kinds[name] is not tuple:
                self._choices[name] = [self._checked(name, value) for value in entry]
            else:
                self.fixed[name] = self._checked(name, entry)
        if not self._choices and not self._ranges:
            raise BoardgymError("There is nothing to tune. Give some setting a range or a list.")

    def _checked(self, name: str, value: Any) -> Any:
        return getattr(self._settings_class(**{name: value}), name)

    def _checked_range(self, name: str, kind: type, entry: dict[str, Any]) -> dict[str, Any]:
        for key in entry:
            if key not in ("low", "high", "log"):
                raise unknown(f"part of the range of {name}:", key, ("low", "high", "log"))
        if kind not in (int, float) or not {"low", "high"} <= entry.keys():
            raise BoardgymError(
                f"Only a numeric setting can have a range, which needs low and high. Check {name}."
            )
        low = self._checked(name, entry["low"])
        high = self._checked(name, entry["high"])
        log = flag("log", entry.get("log", False))
        if low > high or (log and low <= 0):
            raise BoardgymError(
                f"For {name}, make low at most high. With log, low must also be above 0."
            )
        return {"low": low, "high": high, "log": log}

    def describe(self) -> list[Any]:
        """Return the space as sorted (name, entry) pairs, which is how a study stores it."""
        return sorted({**self.fixed, **self._choices, **self._ranges}.items())

    def refuse_unread(self) -> None:
        """Refuse a setting that would have no effect in any trial."""
        switches = {name: values for name, values in self._choices.items() if name in _SWITCHES}
        combinations = itertools.product(*switches.values())
        unread_by_combination = [
            self._unread(dict(zip(switches, values))) for values in combinations
        ]
        for name, _ in self.describe():
            if all(name in unread_names for unread_names in unread_by_combination):
                raise no_effect(name, unread_by_combination[0][name])

    def _unread(self, drawn: Mapping[str, Any]) -> dict[str, str]:
        """Return the settings that have no effect beside the drawn ones, each with the reason."""
        return without_effect(self._settings_class(**self.fixed | dict(drawn)), self._factory)

    def draw(self, trial: "optuna.Trial") -> dict[str, Any]:
        """Draw a trial's settings. A setting that would have no effect is not drawn."""
        drawn: dict[str, Any] = {}
        names = [*self._choices, *self._ranges]
        switches_first = sorted(names, key=lambda name: name not in _SWITCHES)
        for name in switches_first:
            if name in self._unread(drawn):
                continue
            if name in self._choices:
                drawn[name] = trial.suggest_categorical(name, self._choices[name])
            elif isinstance(self._ranges[name]["low"], int):
                drawn[name] = trial.suggest_int(name, **self._ranges[name])
            else:
                drawn[name] = trial.suggest_float(name, **self._ranges[name])
        return self.with_fixed(drawn)

    def with_fixed(self, drawn: Mapping[str, Any]) -> dict[str, Any]:
        """Return the drawn and the fixed settings together, without any that have no effect."""
        in_space = dict(self.describe())
        drawn = {name: value for name, value in drawn.items() if name in in_space}
        ignored = self._unread(drawn)
        return {name: value for name, value in (self.fixed | drawn).items() if name not in ignored}
