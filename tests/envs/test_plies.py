"""Advantages from a value for every player, against bookkeeping on single games."""

from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers.vector import NormalizeReward

from boardgym import BoardgymError, load_game
from boardgym.envs import BoardGameVectorEnv, RecordTransitions

THREE = "Blokus:size=6,players=3,pieces=9"  # Turns are skipped, and games are short.
GAMMA = 0.9
DECAY = 0.6
ENVS = 3


def critic_for(game):
    weights = np.random.default_rng(0).normal(
        size=(np.prod(game.observation_shape), game.num_players)
    )
    return lambda observations, masks=None: np.tanh(
        observations.reshape(len(observations), -1) @ weights / 5
    )


def plain_returns(states, critic):
    """Return [moves, players] in seat order, for consecutive positions of one game."""

    def value(state):
        return np.roll(critic(state.observation()[None])[0], state.to_play)

    found = []
    later = None
    for here, after in reversed(list(pairwise(states))):
        if after.is_terminal:
            later = after.returns().astype(float)
        else:
            later = value(after) if later is None else DECAY * later + (1 - DECAY) * value(after)
            later[here.to_play] *= GAMMA
        found.append(later.copy())
    return found[::-1]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [None, 4])
@pytest.mark.parametrize("name", [THREE, "ConnectFour:rows=4,columns=4"])
def test_returns_are_backed_up_through_every_ply(name, limit, mode):
    game = load_game(name)
    rng = np.random.default_rng(0)
    critic = critic_for(game)
    bare = BoardGameVectorEnv(
        game, ENVS, opponent=None, max_episode_steps=limit, autoreset_mode=mode
    )
    envs = RecordTransitions(bare)
    observations, _ = envs.reset(seed=0)
    for _ in range(2):
        # For each environment, its stretches of play. A stretch is a list of consecutive positions.
        stretches = [[] for _ in range(ENVS)]
        is_over = np.array([s.is_terminal or len(s.history) == limit for s in bare.game_states])
        for step in range(25):
            if step == 11:  # A reset in mid-game cuts a stretch short.
                observations, _ = envs.reset(options={"reset_mask": np.arange(ENVS) == 1})
                is_over[1] = False
            actions = (bare.action_masks() + rng.random((ENVS, game.num_actions))).argmax(1)
            for env, state in enumerate(bare.game_states):
                if not is_over[env]:
                    if not stretches[env] or stretches[env][-1][-1].history != state.history:
                        stretches[env].append([state.copy()])
                    after = state.copy()
                    after.play(actions[env])
                    stretches[env][-1].append(after)
            observations, _, terminated, truncated, _ = envs.step(
                actions, values=critic(observations), kept=actions
            )
            is_over = (terminated | truncated) & (mode == "NextStep")
        rollout = envs.advantages(critic, GAMMA, DECAY)
        assert (rollout.extras["kept"] == rollout.actions).all()
        assert rollout.advantages == pytest.approx(rollout.returns[:, 0] - rollout.values[:, 0])
        for env in range(ENVS):
            movers = [state for states in stretches[env] for state in states[:-1]]
            by_seat = [row for states in stretches[env] for row in plain_returns(states, critic)]
            expected = [np.roll(row, -state.to_play) for row, state in zip(by_seat, movers)]
            rows = rollout.env == env
            assert rollout.returns[rows] == pytest.approx(np.array(expected), abs=1e-5)
            assert (rollout.observations[rows] == [state.observation() for state in movers]).all()
            assert (rollout.masks[rows] == [state.action_mask() for state in movers]).all()
            assert rollout.seat[rows].tolist() == [state.to_play for state in movers]


def test_the_two_forms_of_values_do_not_mix_and_wrappers_are_refused():
    def started(wrap=lambda envs: envs):
        envs = RecordTransitions(wrap(gym.make_vec("boardgym/ConnectFour-v0", 3, opponent=None)))
        envs.reset(seed=0)
        return envs

    actions = np.zeros(3, int)
    envs = started()
    envs.step(actions, values=np.zeros((3, 2)))
    with pytest.raises(BoardgymError, match="2 for each observation"):
        envs.step(actions, values=np.zeros(3))
    with pytest.raises(BoardgymError, match="critic's values must be 6 numbers"):
        envs.advantages(lambda observations, masks: np.zeros(3))
    assert len(envs.advantages(lambda observations, masks: np.zeros((3, 2))).actions) == 3
    with pytest.raises(BoardgymError, match="Leave out the other wrappers"):
        started(NormalizeReward).step(actions, values=np.zeros((3, 2)))
