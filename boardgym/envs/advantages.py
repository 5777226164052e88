"""Generalised advantage estimation (GAE; Schulman et al., 2016) along each seat's own moves.

Shapes: B is the number of moves.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from boardgym.envs.recorder import Recorder, Transitions
from boardgym.jit import kernel
from boardgym.util.checks import BoardgymError

Critic = Callable[[np.ndarray, np.ndarray], Any]  # critic(observations, masks) -> values
_TRANSITION_FIELDS = (
    "observations",
    "masks",
    "actions",
    "rewards",
    "terminated",
    "truncated",
    "env",
    "seat",
)


class Rollout(NamedTuple):
    """Moves with their advantages. Each move is a row, in the order in which they were completed.

    The fields from `observations` to `seat` mean the same as in `Transitions`. If the critic gives
    a value for every player, `values` and `returns` are [B, players], with the mover's first.
    """

    observations: np.ndarray
    masks: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    env: np.ndarray
    seat: np.ndarray
    values: np.ndarray  # [B] float32
    advantages: np.ndarray  # [B] float32
    returns: np.ndarray  # [B] float32. The critic's targets, which are values + advantages.
    extras: dict[str, np.ndarray]  # The other keyword arguments of `step`, each [B, ...].


class RolloutBuffer:
    """Keeps the moves that were given to `step` with values, until their advantages are wanted.

    A move's value arrives at the step that plays the move, and its transition arrives at a later
    step. The recorder's move ids match the two. Each list below has an entry per step.
    """

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._played_ids: list[np.ndarray] = []
        self._given: list[dict[str, np.ndarray]] = []  # The values and extras of the moves played.
        self._completed_ids: list[np.ndarray] = []
        self._completed: list[Transitions] = []

    def checked(self, values: Any, extras: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Check a step's values and extras, and return copies of them by name."""
        given = checked_keywords(values, extras, (len(self._recorder.played_ids),))
        check_row_shapes(given, self._given)
        return given

    def add_step(self, given: dict[str, np.ndarray], completed: Transitions) -> None:
        """Keep the values and extras that a step was `given`, and the transitions it completed."""
        if given:
            self._played_ids.append(self._recorder.played_ids)
            self._given.append(given)
        if self._given:
            self._completed_ids.append(self._recorder.completed_ids)
            self._completed.append(completed)

    def take(self, critic: Critic, gamma: float, gae_lambda: float) -> Rollout:
        """Return the completed moves and forget them. After an error nothing has changed."""
        if not self._completed:
            raise BoardgymError("There are no new moves. Call step(actions, values=...) first.")
        played_ids = np.concatenate(self._played_ids)
        completed_ids = np.concatenate(self._completed_ids)
        given = {key: np.concatenate([step[key] for step in self._given]) for key in self._given[0]}

        # Find the transitions whose moves came with values, and the rows that hold those values.
        rows = np.flatnonzero(np.isin(completed_ids, played_ids, kind="sort"))
        ids = completed_ids[rows]
        by_id = played_ids.argsort()
        given_rows = by_id[np.searchsorted(played_ids, ids, sorter=by_id)]
        extras = {key: array[given_rows] for key, array in given.items()}
        values = extras.pop("values")
        moves = {field: self._column(field, rows) for field in _TRANSITION_FIELDS}

        successors = _successors(ids)
        next_values = np.where(successors >= 0, values[successors], 0.0)
        # Where the rollout or the episode was cut short, no later move gives the next value.
        cut_short = np.flatnonzero((successors < 0) & ~moves["terminated"])
        if cut_short.size:
            next_values[cut_short] = self._ask_critic(critic, rows[cut_short])
        errors = moves["rewards"] + gamma * next_values - values
        _add_later_errors(errors, successors, gamma * gae_lambda)
        advantages = errors.astype(np.float32)

        self._keep_only_open_moves(played_ids, given)
        returns = values + advantages
        return Rollout(
            **moves, values=values, advantages=advantages, returns=returns, extras=extras
        )

    def _ask_critic(self, critic: Critic, rows: np.ndarray) -> np.ndarray:
        """Return the critic's value of the next observation of each of these transitions."""
        observations = self._column("next_observations", rows)
        masks = self._column("next_masks", rows)
        return checked_values("The critic's values", critic(observations, masks), rows.shape)

    def _keep_only_open_moves(self, played_ids: np.ndarray, given: dict[str, np.ndarray]) -> None:
        """Forget everything but the values and extras of moves that have no transition yet."""
        is_open = np.isin(played_ids, self._recorder.open_ids(), kind="sort")
        self._played_ids = [played_ids[is_open]]
        self._given = [{key: array[is_open] for key, array in given.items()}]
        self._completed_ids = []
        self._completed = []

    def _column(self, field: str, rows: np.ndarray) -> np.ndarray:
        """Return one field of the kept transitions, at these rows."""
        return _take_rows([getattr(step, field) for step in self._completed], rows)


def _successors(ids: np.ndarray) -> np.ndarray:
    """Return, for each move, the row of the same seat's next move in the same game, or -1."""
    order = ids.argsort()
    successors = np.full(len(ids), -1)
    follows = np.diff(ids[order]) == 1
    successors[order[:-1][follows]] = order[1:][follows]
    return successors


@kernel
def _add_later_errors(errors: np.ndarray, successors: np.ndarray, decay: float) -> None:
    """Turn temporal-difference errors into advantages, in place.

    One backward pass is enough, because a move's successor is always in a later row.
    """
    for row in range(errors.size - 1, -1, -1):
        if successors[row] >= 0:
            errors[row] += decay * errors[successors[row]]


def _take_rows(parts: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return `concatenate(parts)[rows]` for ascending rows.

    Masks can be large, so only the wanted rows are copied.
    """
    out = np.empty((len(rows), *parts[0].shape[1:]), parts[0].dtype)
    starts = np.cumsum([0, *map(len, parts)])
    bounds = np.searchsorted(rows, starts)
    for part, start, low, high in zip(parts, starts, bounds, bounds[1:]):
        # In its default mode, `take` would write to a temporary array first.
        part.take(rows[low:high] - start, axis=0, out=out[low:high], mode="clip")
    return out


def _to_array(array: Any) -> np.ndarray:
    """Return a NumPy copy of an array, or of a tensor on any device."""
    if hasattr(array, "detach"):
        array = array.detach().cpu()
    return np.asarray(array).copy()


def checked_keywords(
    values: Any, extras: Mapping[str, Any], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Return copies of a step's values and extras, by name. `values` must have this shape."""
    if values is None:
        if extras:
            raise BoardgymError(
                f"step keeps {', '.join(extras)} only for moves that have values. Pass values= too."
            )
        return {}
    given = {name: _to_array(extra) for name, extra in extras.items()}
    for name, array in given.items():
        if array.shape[:1] != shape[:1]:
            raise BoardgymError(f"{name} must have {shape[0]} rows, not the shape {array.shape}.")
    return given | {"values": checked_values("values", values, shape)}


def checked_values(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a critic's values as a new float32 array of this shape. Errors call them `name`."""
    if isinstance(values, tuple) and not all(map(np.isscalar, values)):
        raise BoardgymError(
            f"{name} must be one array. If your network returns (logits, values), give the second."
        )
    array = _to_array(values)
    if array.shape not in (shape, (*shape, 1)) or array.dtype.kind not in "fiu":
        per_observation = "one" if len(shape) == 1 else f"{shape[1]}"
        raise BoardgymError(
            f"{name} must be {math.prod(shape)} numbers, {per_observation} for each observation, "
            f"not {array.dtype} of the shape {array.shape}."
        )
    return array.reshape(shape).astype(np.float32, copy=False)


def check_row_shapes(given: Mapping[str, np.ndarray], earlier: Sequence[Any]) -> None:
    """Raise an error unless a step's keywords have the same names and row shapes as before."""
    if given and earlier and _row_shapes(given) != _row_shapes(earlier[-1]):
        raise BoardgymError(
            "Give every step the same keywords, with rows of the same shapes: "
            f"{_row_shapes(earlier[-1])}, not {_row_shapes(given)}."
        )


def _row_shapes(arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[int, ...]]:
    return {name: array.shape[1:] for name, array in arrays.items()}
