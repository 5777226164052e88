"""Episodes that start from a given position."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence

import bots
from boardgym import BoardgymError
from support import FAMILIES, position, random_game

C4 = "boardgym/ConnectFour-v0"
KINDS = [gym.make, gym.make_vec, lambda name: pettingzoo.make("aec", name)]


@pytest.mark.parametrize("name", FAMILIES)
def test_the_learner_is_to_move_in_a_copy_of_the_position(name):
    env = gym.make(f"boardgym/{name}-v0", opening_moves=3, opponent="greedy")
    aec = pettingzoo.make("aec", f"boardgym/{name}-v0")
    for start in random_game(name, 0)[2:4]:
        history = start.history
        options = {"state": start}
        observation, info = env.reset(options=options)
        aec.reset(options=options)
        assert info["seat"] == start.to_play and aec.agent_selection == f"player_{start.to_play}"
        for view in ((observation, info["action_mask"]), aec.last()[0].values()):
            assert all(map(np.array_equal, view, (start.observation(), start.action_mask())))
        action = start.legal_actions()[0]
        env.step(action)
        aec.step(action)
        for state in (env.game_state, aec.game_state):
            assert state.history[: len(history) + 1] == [*history, (start.to_play, action)]
        assert start.history == history


def test_a_set_up_stays_with_its_episode_and_reaches_the_opponent():
    class Watcher(bots.First):
        def act(self, state):
            self.seen = state.setup, state.first_player
            return super().act(state)

    start = position("Go-9x9", setup={0: ["C3", "G7"]}, to_play=1)
    opponent = Watcher()
    env = gym.make("boardgym/Go-9x9-v0", opponent=opponent, seat=0)
    env.reset(options={"state": start})
    kept = env.game_state
    assert opponent.seen == (start.setup, 1) and kept.history == [(1, 0)]
    assert np.array_equal(pickle.loads(pickle.dumps(kept)).observation(), kept.observation())
    env.reset()
    assert env.game_state.setup == [] and kept.setup == start.setup and kept.history == [(1, 0)]


def test_shaped_rewards_pay_nothing_for_the_moves_before_the_start():
    name = "boardgym/Blokus-7x7-v0"
    start = random_game("Blokus-7x7", 0)[2]
    action = start.legal_actions()[0]
    env = gym.make(name, opponent=None, reward="shaped")
    aec = pettingzoo.make("aec", name, reward="shaped")
    env.reset(options={"state": start})
    aec.reset(options={"state": start})
    aec.step(action)
    expected = [len(start.game.action_cells(action)), 0]
    assert env.step(action)[4]["rewards"].tolist() == list(aec.rewards.values()) == expected


def test_a_game_that_the_opponent_ends_at_once_is_tried_again_or_refused():
    options = {"state": position("ConnectFour", "1 2 1 2 1 2")}
    envs = gym.make_vec(C4, 64, seat=1)
    assert envs.reset(seed=0, options=options)[1]["action_mask"].all()
    assert {state.history[6][1] for state in envs.game_states} == {1, 2, 3, 4, 5, 6}
    with pytest.raises(BoardgymError, match="Leave out seat"):
        gym.make(C4, seat=1, opponent="lookahead").reset(options=options)


@pytest.mark.parametrize("seat", [None, 1])
def test_one_state_for_a_batch_equals_sync_vector_env(seat):
    options = {"state": position("ConnectFour", "1 2 1 2 1 2")}
    sides = [
        gym.make_vec(C4, 8, mode, seat=seat, opponent=["random", "lookahead"])
        for mode in (None, "sync")
    ]
    results = [envs.reset(seed=0, options=options) for envs in sides]
    for _ in range(12):
        assert data_equivalence(*results, exact=True)
        results = [envs.step(results[0][-1]["action_mask"].argmax(1)) for envs in sides]


def test_a_batch_takes_a_list_and_restarts_from_the_usual_start():
    puzzle = position("ConnectFour", "1 2", setup=[(0, 0), (0, 0)])
    envs = gym.make_vec(C4, 3, opponent=None)
    envs.reset(options={"state": [puzzle, None, puzzle]})
    assert envs.moves_played() == 0
    assert envs.step([0, 0, 6])[2].tolist() == [True, False, False]
    envs = copy.deepcopy(envs)
    envs.step([0, 0, 6])
    assert [len(state.setup) for state in envs.game_states] == [0, 0, 2]
    envs.reset(options={"state": puzzle, "reset_mask": np.array([False, True, False])})
    assert [len(state.history) for state in envs.game_states] == [0, 2, 4]
    assert envs.moves_played() == 5
    with pytest.raises(BoardgymError, match="list of 3"):
        envs.reset(options={"state": [puzzle]})
    with pytest.raises(BoardgymError, match="In environment 2"):
        envs.reset(options={"state": [puzzle, None, 5]})


def test_a_batch_takes_the_states_that_numpy_draws():
    puzzles = [position("ConnectFour", moves) for moves in ("1", "2 2", "3 3 3")]
    envs = gym.make_vec(C4, 5)
    drawn = np.random.default_rng(0).choice(puzzles, 5)
    envs.reset(options={"state": drawn})
    assert [state.history for state in envs.game_states] == [state.history for state in drawn]


@pytest.mark.parametrize("make", KINDS)
def test_an_unusable_start_is_refused_and_the_game_goes_on(make):
    env = make(C4)
    env.reset(options={"state": position("ConnectFour", "4 4")})
    for options, message in [
        ({"state": "4 4"}, "must be a State"),
        ({"state": position("ConnectFour:connect=3")}, "same options"),
        ({"state": position("ConnectFour", "1 2 1 2 1 2 1")}, "game is over"),
        (position("ConnectFour"), "must be a dict"),
    ]:
        with pytest.raises(BoardgymError, match=message):
            env.reset(options=options)
    state = env.game_states[0] if make is gym.make_vec else env.game_state
    assert state.history == [(0, 3), (1, 3)]
