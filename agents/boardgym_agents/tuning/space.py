"""Search spaces. In TOML a setting is a range, a list of choices, or one fixed value:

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
from boardgym_agents.training.settings import Settings, kind_of, no_effect, unread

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
    def __init__(
        self, settings: type[Settings], table: Mapping[str, Any], factory: Factory | None = None
    ) -> None:
        kinds = {field.name: kind_of(field) for field in dataclasses.fields(settings)}
        self._kind, self._factory = settings, factory
        self.fixed: dict[str, Any] = {}
        self._choices: dict[str, list[Any]] = {}
        self._ranges: dict[str, dict[str, Any]] = {}
        for name, entry in table.items():
            settings(**({} if name in kinds else {name: entry}))  # It explains an unknown name.
            if name in _SET_BY_THE_STUDY:
                raise BoardgymError(
                    f"{name} is the same for all trials. Leave it out of the space."
                )

            def checked(value: Any, name: str = name) -> Any:
                return getattr(settings(**{name: value}), name)

            if isinstance(entry, dict):
                for key in entry.keys() - {"low", "high", "log"}:
                    raise unknown(f"part of the range of {name}:", key, ("low", "high", "log"))
                if kinds[name] not in (int, float) or not {"low", "high"} <= entry.keys():
                    raise BoardgymError(
                        f"A range needs a numeric setting, low and high. Check {name}."
                    )
                low, high = checked(entry["low"]), checked(entry["high"])
                log = flag("log", entry.get("log", False))
                if low > high or (log and low <= 0):
                    raise BoardgymError(f"For {name}, make low at most high, and with log above 0.")
                self._ranges[name] = {"low": low, "high": high, "log": log}
            elif isinstance(entry, list) and entry and kinds[name] is not tuple:
                self._choices[name] = [checked(value) for value in entry]
            else:
                self.fixed[name] = checked(entry)
        if not self._choices and not self._ranges:
            raise BoardgymError("There is nothing to tune. Give some setting a range or a list.")

    def describe(self) -> list[Any]:
        return sorted({**self.fixed, **self._choices, **self._ranges}.items())

    def refuse_unread(self) -> None:
        """Refuse a setting that no trial would read."""
        switches = {name: own for name, own in self._choices.items() if name in _SWITCHES}
        choices = itertools.product(*switches.values())
        idle = [self._unread(dict(zip(switches, values))) for values in choices]
        for name, _ in self.describe():
            if all(name in each for each in idle):
                raise no_effect(name, idle[0][name])

    def _unread(self, drawn: Mapping[str, Any]) -> dict[str, str]:
        return unread(self._kind(**self.fixed | dict(drawn)), self._factory)

    def draw(self, trial: "optuna.Trial") -> dict[str, Any]:
        """Only settings that the trial will read are drawn."""
        drawn: dict[str, Any] = {}
        for name in sorted([*self._choices, *self._ranges], key=lambda name: name not in _SWITCHES):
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
        """All of a trial's settings that have an effect."""
        drawn = {name: value for name, value in drawn.items() if name in dict(self.describe())}
        idle = self._unread(drawn)
        return {name: value for name, value in {**self.fixed, **drawn}.items() if name not in idle}
