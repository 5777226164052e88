"""Changing an environment's opponent, and what else can or cannot be changed."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest

import bots
from boardgym import BoardgymError
from boardgym.envs import RecordTransitions

ID = "boardgym/ConnectFour-v0"


class Column:
    """Plays in one column while it can."""

    def __init__(self, column):
        self.column = column

    def act(self, state):
        return self.column if state.action_mask()[self.column] else state.legal_actions()[0]


def first_moves(envs):
    return [state.history[0][1] for state in envs.game_states]


@pytest.mark.parametrize(
    "change",
    [
        lambda env, new: env.unwrapped.set_opponent(new),
        lambda env, new: setattr(env.unwrapped, "opponent", new),
        lambda env, new: env.set_wrapper_attr("opponent", new),
    ],
)
def test_a_new_opponent_plays_from_the_next_episode(change):
    env = gym.make(ID, opponent=Column(0), seat=1, max_episode_steps=50)
    new = Column(5)
    env.reset()
    change(env, new)
    env.step(3)
    assert env.unwrapped.game_state.history == [(0, 0), (1, 3), (0, 0)]
    env.reset()
    assert env.unwrapped.game_state.history == [(0, 5)] and env.unwrapped.opponent is new


def test_each_game_of_a_vector_ends_against_the_opponent_that_began_it():
    envs = gym.make_vec(ID, 8, opponent=[Column(0), Column(1)], seat=1)
    drawn = envs.reset(seed=0)[1]["opponent"].tolist()
    assert drawn == first_moves(envs) and set(drawn) == {0, 1}
    envs.set_opponent("greedy")
    envs.opponent = [Column(4), Column(4), Column(5)]
    envs.reset(options={"reset_mask": np.arange(8) < 4})
    envs.set_opponent(Column(2))
    places = envs.step([6] * 8)[4]["opponent"].tolist()
    replies = [state.history[-1][1] for state in envs.game_states]
    assert replies == first_moves(envs) == [(4, 4, 5)[place] for place in places[:4]] + drawn[4:]
    assert places[4:] == drawn[4:]
    for _ in range(3):  # The opponents connect four, and autoreset follows.
        envs.step([3] * 8)
    assert first_moves(envs) == [2] * 8


def test_weights_set_how_often_each_is_drawn():
    envs = gym.make_vec(ID, 4000)
    envs.set_opponent(["random"] * 5, weights=np.array([0, 3, 0, 1, 0]))
    counts = np.bincount(envs.reset(seed=0)[1]["opponent"], minlength=5)
    assert counts[[0, 2, 4]].sum() == 0 and counts[1] == pytest.approx(3000, abs=100)


@pytest.mark.parametrize("opponent", [None, "greedy", ["random", "lookahead", bots.First()]])
def test_setting_an_opponent_plays_as_making_the_environment_with_it(opponent):
    made = gym.make_vec(ID, 6, opponent=opponent)
    changed = gym.make_vec(ID, 6, opponent=None)
    changed.set_opponent("mcts:simulations=5")
    changed.reset()
    changed.set_opponent(opponent)
    games = []
    for envs in (made, pickle.loads(pickle.dumps(changed))):
        info = envs.reset(seed=1)[1]
        for _ in range(12):
            info = envs.step(info["action_mask"].argmax(1))[4]
        games.append(([state.history for state in envs.game_states], info["opponent"].tolist()))
    assert games[0] == games[1] and (opponent is None) == (games[0][1] == [-1] * 6)


@pytest.mark.parametrize("mode", [None, "sync"])
def test_set_attr_gives_one_opponent_to_all_or_one_to_each(mode):
    envs = gym.make_vec(ID, 3, vectorization_mode=mode, seat=1)
    for given, expected in [(Column(4), [4, 4, 4]), ([Column(n) for n in range(3)], [0, 1, 2])]:
        envs.set_attr("opponent", given)
        envs.reset()
        assert [state.history[0][1] for state in envs.get_attr("game_state")] == expected
        assert [agent.column for agent in envs.get_attr("opponent")] == expected
    envs.call("set_opponent", [Column(0), Column(6)], weights=[0, 1])
    assert envs.reset()[1]["opponent"].tolist() == [1, 1, 1]


def test_the_vec_env_of_stable_baselines_changes_opponents_by_every_spelling():
    from stable_baselines3.common.vec_env import VecCheckNan

    from boardgym_agents.ppo import make_vec_env

    envs = VecCheckNan(make_vec_env("ConnectFour", 3, seat=1))

    def after_reset():
        envs.reset()
        return first_moves(envs.unwrapped.native)

    envs.set_attr("opponent", Column(1))
    assert after_reset() == [1, 1, 1]
    envs.unwrapped.opponent = Column(2)
    envs.env_method("set_opponent", Column(3), indices=[0])
    envs.set_attr("opponent", Column(4), indices=-1)
    assert after_reset() == [3, 2, 4] == [agent.column for agent in envs.get_attr("opponent")]
    envs.set_opponent([Column(0), Column(5)], weights=[0, 1])
    assert after_reset() == [5, 5, 5]
    assert [info["opponent"] for info in envs.step(np.zeros(3, int))[3]] == [1, 1, 1]
    for name in ("seat", "reward", "rows"):
        with pytest.raises(BoardgymError, match="cannot be set"):
            envs.set_attr(name, 0)
    envs.set_options({"start": None})
    with pytest.raises(BoardgymError, match="Unknown reset option 'start'"):
        envs.reset()


class Learning(bots.Remembering, Column):
    def act(self, state):
        super().act(state)
        return Column.act(self, state)


def test_an_agent_with_memory_can_be_set_again_in_mid_game_and_is_copied_anew():
    agent = Learning(0)
    envs = gym.make_vec(ID, 4, opponent=agent, seat=1)
    envs.reset()
    envs.step([1, 2, 3, 4])
    envs.set_opponent(agent)
    envs.reset(options={"reset_mask": np.arange(4) > 0})
    envs.step([6] * 4)
    agent.column = 5
    envs.set_opponent(agent)
    envs.reset()
    assert first_moves(envs) == [5] * 4


def test_an_opponent_made_from_a_spec_is_closed_once_no_game_needs_it(monkeypatch):
    closed = []
    monkeypatch.setattr(bots.First, "close", lambda self: closed.append(self), raising=False)
    env = gym.make(ID, opponent="bots.First")
    env.reset()
    env.set_opponent("random")
    assert not closed
    env.reset()
    env.set_opponent("random")
    assert len(closed) == 1


@pytest.mark.parametrize(
    ("opponent", "weights", "words"),
    [
        ([], None, "empty"),
        (None, None, "Leave out seat"),
        (["random", "gredy"], None, "greedy"),
        (["random", "greedy"], [1], "2, not 1"),
        (["random", "greedy"], [0, 0], "all 0"),
        (["random", "greedy"], [1, -1], "A weight must be"),
        (["random", "greedy"], [1, np.nan], "A weight must be"),
        (["random", "greedy"], {0: 1, 1: 1}, "list of numbers"),
    ],
)
def test_a_refused_opponent_changes_nothing(opponent, weights, words):
    env = gym.make(ID, opponent=Column(2), seat=1)
    with pytest.raises(BoardgymError, match=words):
        env.set_opponent(opponent, weights)
    env = copy.deepcopy(env)
    env.reset()
    assert env.game_state.history == [(0, 2)]


def test_options_that_are_read_once_cannot_be_assigned():
    for env in (gym.make(ID, seat=1), gym.make_vec(ID, 2, seat=1)):
        for name in ("seat", "opening_moves", "reward", "on_illegal"):
            with pytest.raises(BoardgymError, match="new environment"):
                setattr(env, name, 0)
        assert env.seat == 1
    for kind in ("aec", "parallel"):
        with pytest.raises(BoardgymError, match="has no opponent"):
            pettingzoo.make(kind, ID).opponent = "greedy"


def test_unknown_keys_of_a_reset_are_refused_or_in_pettingzoo_warned_of():
    for env in (gym.make(ID), gym.make_vec(ID, 2)):
        with pytest.raises(BoardgymError, match="Did you mean 'state'"):
            env.reset(options={"State": env.game.new_state()})
        with pytest.raises(BoardgymError, match="set_opponent"):
            env.reset(options={"opponent": "greedy"})
    for kind in ("aec", "parallel"):
        with pytest.warns(UserWarning, match="Unknown reset option 'start'"):
            pettingzoo.make(kind, ID).reset(options={"start": 1})


def test_the_game_and_its_options_cannot_be_assigned():
    go = "boardgym/Go-9x9-v0"
    single = gym.make(go)
    vector = gym.make_vec(go, 2)
    zoo = [pettingzoo.make(kind, go) for kind in ("aec", "parallel")]
    for env in (single, vector, RecordTransitions(vector), *zoo):
        for name in ("komi", "size"):
            with pytest.raises(BoardgymError, match=f"{name} cannot be set"):
                setattr(env, name, 5)
    assert single.komi == 7.5 and not hasattr(gym.make(ID), "komi")
    for env, name in [(single, "game"), (vector, "num_envs"), (vector, "autoreset_mode")]:
        with pytest.raises(BoardgymError, match=f"{name} cannot be set"):
            setattr(env, name, 5)
    wrapped = gym.wrappers.FlattenObservation(pickle.loads(pickle.dumps(single)))
    for change in (partial(setattr, wrapped, "komi"), partial(wrapped.set_wrapper_attr, "size")):
        with pytest.raises(BoardgymError, match="cannot be set"):
            change(5)


def test_an_opponent_assigned_to_a_vector_wrapper_plays():
    for wrap in (RecordTransitions, gym.wrappers.vector.RecordEpisodeStatistics):
        envs = wrap(gym.make_vec(ID, 2, seat=1))
        agent = Column(5)
        envs.opponent = agent
        envs.reset()
        assert first_moves(envs.unwrapped) == [5, 5] and envs.opponent is agent
        with pytest.raises(BoardgymError, match="seat cannot be set"):
            envs.seat = 0


class WithItsOwnOpponent(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.opponent = "kept here"


def test_set_attr_of_stable_baselines_reaches_the_opponent_through_its_monitor():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    from boardgym_agents import ppo

    envs = make_vec_env(lambda: gym.Wrapper(gym.make(ID, seat=1)), 2)
    envs.set_attr("opponent", Column(5))
    envs.set_attr("opponent", Column(6), indices=1)
    envs.reset()
    assert [state.history for state in envs.get_attr("game_state")] == [[(0, 5)], [(0, 6)]]
    native = VecNormalize(ppo.make_vec_env("ConnectFour", 2, seat=1))
    native.opponent = Column(4)
    native.reset()
    assert first_moves(native.native) == [4, 4]


def test_other_wrappers_keep_an_attribute_named_opponent():
    wrapper = WithItsOwnOpponent(gym.make(ID, opponent="greedy"))
    gym.wrappers.FlattenObservation(wrapper).opponent = "changed"
    assert (wrapper.opponent, wrapper.unwrapped.opponent) == ("changed", "greedy")
    other = gym.make("CartPole-v1")
    assert not hasattr(other, "opponent")
    other.opponent = 3
    assert copy.deepcopy(other).opponent == 3 and not hasattr(other.unwrapped, "opponent")
    del other.opponent
    assert not hasattr(other, "opponent")
