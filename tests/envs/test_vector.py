import copy
import pickle
import weakref

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import bots
from boardgym import BoardgymError, IllegalActionError
from boardgym.envs import BoardGameVectorEnv
from boardgym.envs import threads as stepping_threads
from support import ALL_GAMES

# For tests that play a few illegal actions on purpose, where the seed decides whether any occurs.
may_forfeit = pytest.mark.filterwarnings("ignore:An illegal action")


def make(name, size=4, **options):
    return gym.make_vec(f"boardgym/{name}-v0", size, **options)


def mostly_legal(masks, rng):
    noise = rng.random(masks.shape)
    return np.where(rng.random(len(masks)) < 0.03, noise.argmax(1), (noise * masks).argmax(1))


def assert_same_as_sync(name, mode, steps, threads=1, **options):
    native = make(name, autoreset_mode=mode, num_threads=threads, **options)
    sync = make(name, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(native, BoardGameVectorEnv)
    output = native.reset(seed=7)
    sync_output = sync.reset(seed=7)
    rng = np.random.default_rng(0)
    ended = 0
    for _ in range(steps):
        assert data_equivalence(output, sync_output, exact=True)
        masks = native.action_masks()
        assert np.array_equal(masks, np.stack(sync.call("action_masks")))
        previous = output
        copy_of_previous = copy.deepcopy(output)
        actions = mostly_legal(masks, rng)
        output = native.step(actions)
        sync_output = sync.step(actions)
        assert data_equivalence(previous, copy_of_previous, exact=True)
        done = output[2] | output[3]
        ended += done.sum()
        if mode is AutoresetMode.DISABLED and done.any():
            assert data_equivalence(output, sync_output, exact=True)
            output = native.reset(options={"reset_mask": done})
            sync_output = sync.reset(options={"reset_mask": done})
    assert ended


@may_forfeit
@pytest.mark.parametrize("name", ALL_GAMES)
def test_every_game_equals_sync_vector_env(name):
    assert_same_as_sync(name, AutoresetMode.NEXT_STEP, steps=150, threads=2)


@may_forfeit
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    "options",
    [
        {"opponent": None, "reward": "shaped"},
        {"opponent": "random", "seat": 1, "reward": "score", "opening_moves": 4},
        {"opponent": ["random", "greedy", "mcts:simulations=8", "bots.Remembering"]},
        {"opponent": "minimax:depth=2", "max_episode_steps": 3},
    ],
)
def test_every_mode_equals_sync_vector_env(mode, options):
    assert_same_as_sync("Blokus-7x7", mode, steps=60, **options)


def test_threads_change_no_result(monkeypatch):
    monkeypatch.setattr(stepping_threads, "_WORTH_SHARING", 0)
    sides = [make("Blokus-7x7", 1001, num_threads=threads) for threads in (1, 3, None)]
    masks = np.max([envs.reset(seed=0)[1]["action_mask"] for envs in sides], 0)
    for _ in range(20):
        first, *others = (envs.step(masks.argmax(1)) for envs in sides)
        masks = first[4]["action_mask"]
        assert all(data_equivalence(first, other) for other in others)


def test_large_outputs_are_used_again_only_once_nothing_refers_to_them():
    envs = make("Go-19x19", 1024, opponent=None)
    envs.reset()
    kept = [envs.step(np.full(1024, move))[0][5, 0] for move in range(6)]  # Views of a part.
    assert [int(row[:, :2].sum()) for row in kept] == [1, 2, 3, 4, 5, 6]
    blocks = [weakref.ref(envs.step(np.full(1024, move))[0].base) for move in range(20, 26)]
    assert all(block() is blocks[0]() is not None for block in blocks)
    assert [int(row[:, :2].sum()) for row in kept] == [1, 2, 3, 4, 5, 6]


def test_the_environments_of_a_batch_play_different_games():
    for seed in (0, None):
        envs = make("Go-9x9", 32)
        info = envs.reset(seed=seed)[1]
        for _ in range(4):
            info = envs.step(info["action_mask"].argmax(1))[4]
        assert len({tuple(state.history) for state in envs.game_states}) == 32


def test_an_opponent_with_act_batch_is_asked_once_for_all():
    opponent = bots.Batched()
    make("ConnectFour", 16, opponent=opponent, seat=1).reset()
    assert opponent.sizes == [16]


@pytest.mark.parametrize(
    "actions",
    [
        [0, -1],
        [0, 7],
        [0, 10**30],
        [0, 0.5],
        [0, None],
        [0, True],
        [0],
        [[0], [0]],
        None,
        np.array([0, np.nan]),
        np.array([0, 2**64 - 1], np.uint64),
    ],
)
def test_bad_actions_are_refused_before_any_game_moves(actions):
    envs = make("ConnectFour", 2, seat=0)
    envs.reset()
    with pytest.raises(IllegalActionError):
        envs.step(actions)
    assert [state.history for state in envs.game_states] == [[], []]


def test_on_illegal_raise_names_the_environment_and_moves_none():
    envs = make("Blokus-7x7", 2, seat=0, on_illegal="raise")
    envs.reset()
    with pytest.raises(IllegalActionError, match=r"environment 1: .* must cover"):
        envs.step([0, 1])
    assert envs.game_states[0].history == []


def test_calls_out_of_order_and_impossible_sizes_are_refused():
    envs = make("Blokus-7x7", 1, autoreset_mode="disabled")
    with pytest.raises(ResetNeeded):
        envs.step([0])
    envs.reset()
    with pytest.warns(UserWarning, match="An illegal action"):
        envs.step([1])
    with pytest.raises(ResetNeeded):
        envs.step([0])
    with pytest.raises(BoardgymError, match="GB of memory"):
        make("Go-19x19", 10**10)


def test_it_pickles_renders_and_takes_vector_wrappers():
    envs = make("ConnectFour", 3, render_mode="ansi")
    envs.reset(seed=0)
    twin = gym.wrappers.vector.RecordEpisodeStatistics(pickle.loads(pickle.dumps(envs)))
    assert twin.render() == envs.render() and len(envs.render()) == 3
    twin.reset(seed=0)
    assert any("episode" in twin.step([0, 0, 0])[4] for _ in range(10))


def test_call_get_attr_and_set_attr_answer_as_sync_vector_env_does():
    sides = [
        make("ConnectFour", 3, render_mode="ansi", vectorization_mode=m) for m in (None, "sync")
    ]
    answers = []
    for envs in sides:
        envs.reset(seed=4)
        found = [envs.get_attr("np_random_seed"), [g.random() for g in envs.get_attr("np_random")]]
        envs.set_attr("np_random", [np.random.default_rng(seed) for seed in (7, 8, 9)])
        envs.set_attr("level", [1, 2, 3])
        envs.set_attr("scale", [abs, float, str])
        found.append(envs.call("scale", -2))
        envs.reset()
        envs.step([0, 1, 2])
        names = ("render", "game", "render_mode", "action_space", "np_random_seed", "level")
        found += [envs.call(name) for name in names]
        found += [np.array(envs.call("action_masks")).tolist(), repr(envs.get_attr("game_state"))]
        answers.append(found)
        with pytest.raises(AttributeError):
            envs.get_attr("game_stat")
    assert answers[0] == answers[1]
    with pytest.raises(BoardgymError, match="new environment"):
        sides[0].set_attr("seat", 0)


def test_setting_np_random_seeds_the_games():
    def openings(seed):
        envs = make("Go-9x9", 8, seat=1)
        envs.np_random = np.random.default_rng(seed)
        envs.reset()
        return [state.history[0] for state in envs.game_states]

    assert openings(1) == openings(1) != openings(2) and len(set(openings(1))) > 4


def test_np_random_set_to_none_is_made_anew():
    envs = make("ConnectFour", 2)
    envs.np_random = None
    first, second = envs.get_attr("np_random")
    assert len({first.random(), second.random(), envs.np_random.random()}) == 3
