"""Makes an assignment to an environment's option either take effect or raise an error.

Without this module, `env.reward = "score"` would succeed and change nothing.

Wrappers need extra care. A Gymnasium wrapper keeps whatever is assigned to it, and
Stable-Baselines3's `set_attr` assigns to the outermost wrapper. Neither library tells the
environment inside. So `forward_options` adds a descriptor to the wrappers' base classes for each
option. The descriptor passes an assignment on if the wrapper's class comes from one of those
libraries and the environment inside is ours. On any other wrapper it acts as an ordinary attribute.
"""

from operator import attrgetter
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError

_FORWARDED = ("opponent", "seat", "opening_moves", "on_illegal", "reward")
_LIBRARIES = ("boardgym", "gymnasium", "stable_baselines3", "sb3_contrib")


def cannot_set(name: str) -> BoardgymError:
    return BoardgymError(f"{name} cannot be set. Make a new environment instead.")


class FixedOption:
    """An option that the environment reads only when it is made. Assigning to it raises an error.

    The value comes from the environment's dict `_fixed`. The option has to be readable, because
    Gymnasium's `set_wrapper_attr` would otherwise store a new value on a wrapper.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self._name not in vars(env).get("_fixed", ()):
            raise AttributeError(f"{type(env).__name__} has no attribute {self._name!r}")
        return vars(env)["_fixed"][self._name]

    def __set__(self, env: Any, value: Any) -> None:
        if self._name == "opponent":
            raise BoardgymError(
                "A PettingZoo environment has no opponent: you play every seat. Use gym.make."
            )
        raise cannot_set(self._name)


def set_once(name: str) -> Any:
    """Return a property that keeps the first value that it is given, and refuses any other."""
    stored_as = f"_{name}"

    def write(env: Any, value: Any) -> None:
        if getattr(env, stored_as, value) != value:
            raise cannot_set(name)
        setattr(env, stored_as, value)

    return property(attrgetter(stored_as), write)


class _RedirectedAttribute:
    """An attribute that some instances redirect to another object. On the rest it is ordinary."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, owner: type | None = None) -> Any:
        if holder is None:
            return self
        if self._name in vars(holder):
            return vars(holder)[self._name]
        target = self._target(holder)
        if target is None:
            kind = type(holder).__name__
            raise AttributeError(f"{kind!r} object has no attribute {self._name!r}")
        return self._read(target)

    def __set__(self, holder: Any, value: Any) -> None:
        target = self._target(holder)
        if target is None:
            vars(holder)[self._name] = value
        else:
            self._write(target, value)

    def __delete__(self, holder: Any) -> None:
        if self._name not in vars(holder):
            raise AttributeError(self._name)
        del vars(holder)[self._name]

    def _target(self, holder: Any) -> Any:
        """Return the object to redirect to, or None if the attribute is ordinary on `holder`."""
        raise NotImplementedError

    def _read(self, target: Any) -> Any:
        return getattr(target, self._name)

    def _write(self, target: Any, value: Any) -> None:
        setattr(target, self._name, value)


class _GameOption(_RedirectedAttribute):
    """An option of the game, such as `komi`, as a read-only attribute of the environment."""

    def _target(self, holder: Any) -> Game | None:
        game = getattr(holder, "game", None)
        return game if game is not None and self._name in game.options else None

    def _read(self, target: Game) -> Any:
        return target.options[self._name]

    def _write(self, target: Game, value: Any) -> None:
        if value != target.options[self._name]:
            raise cannot_set(self._name)


class FixedGame:
    """A base class for environments. It refuses a change of the game or of its options."""

    game: Game = set_once("game")

    def fix_game_options(self) -> None:
        """Make the game's options read-only attributes. Call this at the end of `__init__`.

        It adds descriptors to the class, because a `__setattr__` method would slow every step.
        """
        for name in self.game.options:
            if not hasattr(type(self), name) and not hasattr(self, name):
                setattr(type(self), name, _GameOption(name))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self.fix_game_options()


class _ForwardedOption(_RedirectedAttribute):
    """An attribute of a wrapper that is redirected to the environment inside."""

    def __init__(self, name: str, inner: str) -> None:
        """`inner` names the wrapper's attribute that holds the wrapped environment."""
        super().__init__(name)
        self._inner = inner

    def _target(self, holder: Any) -> Any:
        # A user's wrapper may have an `opponent` of its own, which the environment must not get.
        if type(holder).__module__.partition(".")[0] not in _LIBRARIES:
            return None
        layers = [holder]
        while not isinstance(layers[-1], FixedGame):
            inner = getattr(layers[-1], "__dict__", {}).get(self._inner)
            if inner is None:
                return None
            layers.append(inner)
        for layer in layers[1:]:
            if hasattr(layer, self._name):
                return layer
        return layers[-1]


def forward_options(wrapper_class: type, inner: str, game: Game) -> None:
    """Make a library's wrappers pass assignments to options on to the environment inside.

    Args:
        wrapper_class: The base class of the library's wrappers.
        inner: The name of the wrappers' attribute that holds the wrapped environment.
        game: The game, whose scoring options (such as `komi`) are passed on too.
    """
    for name in (*_FORWARDED, *game.scoring_options):
        if not hasattr(wrapper_class, name):
            setattr(wrapper_class, name, _ForwardedOption(name, inner))
