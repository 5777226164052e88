"""Playing many games at once by the policy, and working out each move's targets and advantage.

Shapes: T steps of N games; n players. A value [2n] has each player's return, and then each player's
final lead, squashed as tanh(lead / score_scale). An entry that the critic does not predict is NaN.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBufferSamples

from boardgym.envs.batch import EnvBatch
from boardgym.envs.opponents import Opponent
from boardgym.envs.plies import Plies, from_seats, known, lambda_returns
from boardgym.envs.rewards import reward_rule
from boardgym.games import Game
from boardgym_agents.networks.predictions import legal_actions
from boardgym_agents.ppo.policy import LegalMovePolicy, RolloutPositions
from boardgym_agents.ppo.settings import PPOSettings


class Steps(NamedTuple):
    """One step of N games, or T such steps stacked. Players are listed by seat."""

    observations: np.ndarray
    seats: np.ndarray  # Who moved.
    actions: np.ndarray
    log_probs: np.ndarray
    values: np.ndarray  # [..., 2n] The critic's, before the move.
    rewards: np.ndarray  # [..., 2n] The lead is a reward that is paid at the end of the game.
    ended: np.ndarray


@dataclass
class PPORollout:
    """The T * N moves to learn from. This takes the place of MaskablePPO's rollout buffer."""

    positions: RolloutPositions
    actions: np.ndarray
    log_probs: np.ndarray
    advantages: np.ndarray
    values: np.ndarray  # The mover's.
    returns: np.ndarray  # The mover's.
    rng: np.random.Generator

    def get(self, batch_size: int) -> Iterator[MaskableRolloutBufferSamples]:
        """All the moves, in shuffled batches."""
        order = self.rng.permutation(len(self.actions))
        for start in range(0, len(order), batch_size):
            rows = order[start : start + batch_size]
            # MaskablePPO only passes the observations and masks on to the policy. So the
            # observations can be our positions, which hold the legal actions too.
            yield MaskableRolloutBufferSamples(
                observations=self.positions.take(rows),  # type: ignore[arg-type]
                actions=torch.from_numpy(self.actions[rows]),
                old_values=torch.from_numpy(self.values[rows]),
                old_log_prob=torch.from_numpy(self.log_probs[rows]),
                advantages=torch.from_numpy(self.advantages[rows]),
                returns=torch.from_numpy(self.returns[rows]),
                action_masks=None,  # type: ignore[arg-type]
            )


class RolloutPlayer:
    """Plays N games, which carry on from one rollout to the next.

    With no `opponent`, the policy plays every seat.
    """

    def __init__(
        self, game: Game, settings: PPOSettings, policy: LegalMovePolicy, opponent: Opponent
    ) -> None:
        self._game = game
        self._settings = settings
        self._policy = policy
        options = settings.seat, settings.opening_moves, settings.reward, "forfeit"
        self._envs = EnvBatch(game, settings.num_envs, opponent, *options)
        # Dividing by `_reward_scale` brings every kind of reward to about the size of a win.
        # `worst` is the size of the worst possible loss, as a positive number. With the reward
        # "score", most games end far closer than that, so a fifth of it is used. The floor of 2 is
        # for games whose scores are only +1 and -1, where a win pays 2.
        worst = reward_rule(game, settings.reward).forfeit
        self._reward_scale = max(2, worst / 5) if settings.reward == "score" else worst
        self._returns: list[float] = []  # The learner's, in each game that has ended.

    def start(self, rng: np.random.Generator) -> None:
        """Begin new games, and forget the results of earlier ones."""
        num_envs = self._settings.num_envs
        for index in range(num_envs):
            self._envs.seed_from(index, rng)
        self._report = self._envs.new_report()  # What the games look like now.
        self._earned = np.zeros(num_envs)  # The learner's rewards so far, in each game.
        self._returns = []
        self._envs.reset(np.ones(num_envs, bool), {}, self._report)
        # A warm-up call. It loads the kernels that `_ending` needs before the training is timed.
        self._ending(0)

    def moves_played(self) -> int:
        """Return how many moves all players have made, the opponents included."""
        return self._envs.moves_played()

    def take_returns(self) -> list[float]:
        """The learner's return in each game that has ended since the last call."""
        returns = self._returns
        self._returns = []
        return returns

    def close(self) -> None:
        self._envs.close()

    def play(
        self, count: int, rng: np.random.Generator, has_time: Callable[[], bool] = lambda: True
    ) -> PPORollout | None:
        """Make so many moves in every game. Returns None if the time runs out first."""
        self._policy.set_training_mode(False)
        steps = []
        legal = []
        final_owners: list[np.ndarray] = []  # Of each game that ends, in order.
        for _ in range(count):
            if not has_time():
                return None
            seen = self._report
            legal.append(legal_actions(seen.masks))
            actions, log_probs, values = self._policy.act(seen.observations, legal[-1], rng)
            rewards, ended, owners = self._step(actions)
            final_owners += owners
            # The critic lists the mover first. With negated seats, `from_seats` works in reverse,
            # and puts the values into seat order.
            by_seat = from_seats(values, -seen.seats, self._game.num_players)
            steps.append(
                Steps(seen.observations, seen.seats, actions, log_probs, by_seat, rewards, ended)
            )
        if not has_time():
            return None
        stacked = Steps(*map(np.stack, zip(*steps)))
        return self._rollout(stacked, _joined(legal), final_owners, rng)

    def _step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Play the actions, and start a new game wherever one ends.

        Returns the rewards [N, 2n], which games ended [N], and the cells' owners in each of those.
        """
        report = self._envs.new_report()
        self._report = report
        self._envs.run(actions, report)
        self._earned += report.reward
        ended = report.terminated.copy()
        leads = np.zeros_like(report.rewards)
        owners = []
        for index in np.flatnonzero(ended).tolist():
            leads[index], territory = self._ending(index)
            owners.append(territory)
        rewards = np.hstack([report.rewards / self._reward_scale, leads])
        if ended.any():
            self._returns += self._earned[ended].tolist()
            self._earned[ended] = 0
            self._envs.reset(ended, {}, report)
        return rewards, ended, owners

    def _ending(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Each seat's squashed lead over the best other seat, and each cell's owner."""
        state = self._envs.state(index)
        scores = state.scores()
        second, best = np.sort(scores)[-2:]
        margins = scores - np.where(scores == best, second, best)
        return np.tanh(margins / self._policy.score_scale), self._game.territory(state).ravel()

    def _rollout(
        self,
        steps: Steps,
        legal: np.ndarray,
        final_owners: list[np.ndarray],
        rng: np.random.Generator,
    ) -> PPORollout:
        """Work out the targets and the advantages of these steps."""
        settings = self._settings
        players = self._game.num_players
        now = self._report

        def mover_first(by_seat: np.ndarray) -> np.ndarray:
            """From [T, N, ...] by seat, to [T * N, ...] with the players counted from the mover."""
            return from_seats(_flat(by_seat), _flat(steps.seats), players)

        # Where the rollout cuts a game short, the network's forecast stands in for the rest.
        last_values, last_owners = self._policy.forecast(now.observations, legal_actions(now.masks))
        last_values = from_seats(last_values, -now.seats, players)
        values = mover_first(steps.values)
        plies = Plies(steps.seats, steps.values, steps.rewards, steps.ended)

        def returns_with(decay: float) -> np.ndarray:
            by_seat = lambda_returns(plies, last_values, players, settings.gamma, decay)
            # `known` fills each target that is NaN with the critic's own value.
            return known(mover_first(by_seat), values)

        # The advantage is the mover's gain in return, plus a share of its gain in the lead.
        gains = np.nan_to_num(returns_with(settings.gae_lambda) - values)
        advantages = gains[:, 0] + settings.score_weight * gains[:, players]
        value_targets = returns_with(settings.td_lambda)
        owner_targets = None
        if last_owners is not None:
            finished = np.array(final_owners, np.int8).reshape(-1, last_owners.shape[2])
            expected = from_seats(last_owners, -now.seats, players)
            owner_targets = mover_first(_owner_targets(steps.ended, finished, expected))
        return PPORollout(
            RolloutPositions(_flat(steps.observations), legal, value_targets, owner_targets),
            _flat(steps.actions),
            _flat(steps.log_probs),
            advantages,
            values=values[:, 0],
            returns=value_targets[:, 0],
            rng=rng,
        )


def _owner_targets(ended: np.ndarray, finished: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """[T, N, n + 1, cells] For each step, the chance that each seat, or nobody, gets each cell.

    Args:
        ended: [T, N] Whether the step ended its game.
        finished: [games, cells] The owners in the games that ended, in order. Nobody is -1.
        expected: [N, n + 1, cells] The network's forecast for the games that are still going.
    """
    num_envs, classes, _ = expected.shape
    one_hot = finished[:, None] % classes == np.arange(classes)[:, None]
    endings = np.concatenate([expected, one_hot], dtype=np.float32)
    # Each step needs the row of `endings` that belongs to its game. The finished games follow the
    # N forecasts, in the order in which they ended. So a running count of `ended` gives the row for
    # a step that ended a game. Any other step has the same row as the step after it.
    rows = num_envs - 1 + ended.cumsum().reshape(ended.shape)
    later = np.arange(num_envs)
    for step in reversed(range(len(rows))):
        later = np.where(ended[step], rows[step], later)
        rows[step] = later
    return endings[rows]


def _flat(array: np.ndarray) -> np.ndarray:
    """From [T, N, ...] to [T * N, ...]."""
    return array.reshape(-1, *array.shape[2:])


def _joined(legal_by_step: list[np.ndarray]) -> np.ndarray:
    """The legal actions of all steps in one array, padded with -1 to the same width."""
    width = max(legal.shape[1] for legal in legal_by_step)
    return np.vstack(
        [
            np.pad(legal, ((0, 0), (0, width - legal.shape[1])), constant_values=-1)
            for legal in legal_by_step
        ]
    )
