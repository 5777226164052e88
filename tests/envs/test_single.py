import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import boardgym
import bots
from boardgym import BoardgymError, IllegalActionError
from support import ALL_GAMES, FAMILIES


def make(name, **options):
    return gym.make(f"boardgym/{name}-v0", **options)


def episode(env, seed, choose=np.argmax):
    observation, info = env.reset(seed=seed)
    unwrapped = env.unwrapped
    total = 0.0
    terminated = False
    while not terminated:
        state = unwrapped.game_state
        assert state.to_play == info["seat"] and info["action_mask"].dtype == np.int8
        assert np.array_equal(observation, state.observation(info["seat"]))
        assert np.array_equal(info["action_mask"], unwrapped.action_masks())
        assert info["action_mask"].any()
        observation, reward, terminated, _, info = env.step(choose(info["action_mask"]))
        total += reward
    return total, info


# The checkers ignore the mask, so they may forfeit.
@pytest.mark.filterwarnings("ignore:.*(image|CnnPolicy)", "ignore:An illegal action")
@pytest.mark.parametrize("name", ALL_GAMES)
def test_passes_gymnasium_and_stable_baselines_checkers(name, monkeypatch):
    env = make(name)
    monkeypatch.setitem(env.metadata, "render_fps", 1000)
    assert env is env.unwrapped
    check_env(env)
    sb3_check_env(env)


def test_the_unversioned_id_resolves():
    with pytest.warns(UserWarning, match="latest versioned"):
        assert gym.make("boardgym/Blokus-7x7").action_space.n == 919


def test_the_opponents_winning_move_reaches_the_learner_as_a_loss():
    env = make("ConnectFour", opponent=bots.First(), seat=0)
    env.reset()
    steps = [env.step(column)[1:3] for column in (6, 5, 6, 5)]
    assert steps == [(0, False), (0, False), (0, False), (-1, True)]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("opponent", ["random", "greedy"])
def test_from_every_seat_the_learner_gets_its_own_view_and_final_reward(name, opponent):
    for seat in range(boardgym.load_game(name).num_players):
        env = make(name, opponent=opponent, seat=seat)
        env.reset(seed=0)
        assert [player for player, _ in env.game_state.history] == list(range(seat))
        total, _ = episode(env, seed=seat)
        assert env.game_state.is_terminal and total == env.game_state.returns()[seat]


def test_a_learner_that_is_out_of_moves_early_waits_for_the_end():
    env = make("Blokus-20x20", opponent="greedy", seat=0, reward="shaped")
    total, _ = episode(env, 0)
    state = env.game_state
    assert all(player != 0 for player, _ in state.history[-6:])
    assert total == state.scores()[0] + 10 * state.returns()[0]


def test_the_seed_fixes_the_game_the_seat_and_the_opponent():
    env = make("Blokus-7x7", opponent=["random", "mcts:simulations=20", bots.First()])

    def game(seed):
        _, info = episode(env, seed)
        return info["seat"], tuple(env.game_state.history)

    games = [game(seed) for seed in range(20)]
    assert games == [game(seed) for seed in range(20)]
    assert len(set(games)) > 10 and {seat for seat, _ in games} == {0, 1}


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_setting_np_random_seeds_the_game(generator):
    env = make("Go-9x9")

    def game(seed):
        env.np_random = generator(seed)
        episode(env, None)
        return env.game_state.history

    assert game(1) == game(1) != game(2)
    with pytest.raises(BoardgymError, match="default_rng"):
        env.np_random = 5


def test_before_a_reset_there_is_no_state_and_asking_is_safe():
    env = gym.wrappers.TimeLimit(make("ConnectFour"), 5)
    assert not env.has_wrapper_attr("game_state")
    with pytest.raises(ResetNeeded):
        _ = env.unwrapped.game_state
    env.reset()
    assert env.has_wrapper_attr("game_state")


@pytest.mark.filterwarnings("error:An illegal action")
def test_only_the_learners_own_forfeit_warns():
    env = make("ConnectFour", opponent=bots.Faulty("resign"), seat=0)
    episode(env, 0)
    env = make("Blokus-7x7", seat=0)
    env.reset()
    with pytest.warns(UserWarning, match=r'info\["action_mask"\]'):
        env.step(500)
    env.reset()
    assert env.step(500)[4]["illegal_action"]


def test_returned_arrays_and_states_stay_as_they_were():
    env = make("Go-9x9", seat=1)
    observation, info = env.reset(seed=0)
    kept = observation.copy(), info["action_mask"].copy()
    env.step(info["action_mask"].argmax())
    state = env.game_state
    env.reset()
    assert np.array_equal(kept[0], observation) and np.array_equal(kept[1], info["action_mask"])
    assert len(state.history) == 3


def test_random_openings_vary_in_length_never_end_the_game_and_earn_nothing():
    env = make("Blokus-7x7", opponent=None, opening_moves=18, reward="shaped")
    lengths = set()
    for seed in range(100):
        action = env.reset(seed=seed)[1]["action_mask"].argmax()
        lengths.add(len(env.game_state.history))
        _, reward, terminated, _, _ = env.step(action)
        assert terminated or reward == len(env.game.action_cells(action))
    assert lengths >= set(range(10))


@pytest.mark.parametrize("opponent", ["random", "greedy"])
def test_an_episode_always_gives_the_learner_a_turn(opponent):
    env = make("Blokus-7x7", opponent=opponent, opening_moves=18)
    assert all(env.reset(seed=seed)[1]["action_mask"].any() for seed in range(100))


def test_an_opponent_that_resigns_loses():
    env = make("ConnectFour", opponent=bots.Faulty("resign"), seat=0)
    env.reset()
    env.step(3)
    _, reward, terminated, _, info = env.step(3)
    assert (reward, terminated, info["illegal_action"], info["seat"]) == (1, True, False, 0)


def test_with_no_opponent_the_caller_plays_every_seat():
    env = make("ConnectFour", opponent=None)
    env.reset()
    steps = [env.step(column) for column in (0, 1, 0, 1, 0, 1, 2, 1)]
    assert [info["seat"] for *_, info in steps[:3]] == [1, 0, 1]
    assert steps[-1][1] == 1 and steps[-1][4]["rewards"].tolist() == [-1, 1]


@pytest.mark.parametrize("name", ["Blokus-7x7", "Go-9x9", "TicTacToe"])
@pytest.mark.parametrize("reward", ["outcome", "score", "shaped"])
def test_forfeiting_never_pays_better_than_losing(name, reward):
    env = make(name, reward=reward, opponent="mcts:simulations=50")
    worst = min(episode(env, seed)[0] for seed in range(4))
    _, info = env.reset(seed=0)
    while info["action_mask"].all():
        info = env.step(0)[4]
    with pytest.warns(UserWarning, match="An illegal action"):
        _, penalty, terminated, _, info = env.step(info["action_mask"].argmin())
    assert terminated and info["illegal_action"] and not env.action_masks().any()
    assert penalty <= worst < 0


def test_bad_calls_change_nothing():
    env = make("Blokus-7x7", on_illegal="raise", seat=0)
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset()
    for action in (-1, 919, 0.5, None, 5):
        with pytest.raises(IllegalActionError):
            env.step(action)
    assert env.game_state.history == []
    episode(env, 0)
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"oponent": "random"}, "Did you mean 'opponent'"),
        ({"opponent": "gredy"}, "Did you mean 'greedy'"),
        ({"opponent": []}, "empty"),
        ({"opponent": bots.First}, "Pass an instance"),
        ({"opponent": "perfect"}, "too large to solve"),
        ({"reward": "shape"}, "Did you mean 'shaped'"),
        ({"seat": 2}, "from 0 to 1"),
    ],
)
def test_a_mistaken_option_names_the_remedy(options, message):
    with pytest.raises(BoardgymError, match=message):
        make("Go-9x9", **options)


def test_a_faulty_opponent_is_blamed_and_the_episode_is_over():
    env = make("ConnectFour", opponent=bots.Faulty("none"), seat=1)
    env.reset()
    with pytest.raises(IllegalActionError, match="opponent is at fault"):
        env.step(3)
    with pytest.raises(ResetNeeded):
        env.step(3)


def test_an_opponent_with_memory_gets_a_copy_per_seat():
    env = make("Blokus-20x20", opponent=bots.Remembering())
    for seed in range(3):
        episode(env, seed)
        assert env.game_state.is_terminal


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("opponent", ["random", "minimax:depth=2"])
def test_a_copy_plays_the_same_future(clone, opponent):
    env = make("Blokus-7x7", opponent=opponent, render_mode="human")
    env.metadata = {**env.metadata, "render_fps": 0}
    action = env.reset(seed=1)[1]["action_mask"].argmax()
    twin = clone(env)
    assert np.array_equal(twin.step(action)[0], env.step(action)[0])
    assert twin.game_state.history == env.game_state.history
    env.close()
    twin.close()


def test_works_under_the_recording_wrappers(tmp_path):
    env = make("ConnectFour", render_mode="rgb_array")
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.RecordVideo(env, str(tmp_path / "v")))
    total, info = episode(env, 0)
    env.close()
    assert info["episode"]["r"] == total
    assert next(tmp_path.glob("v/*.mp4")).stat().st_size > 1000


def test_works_in_subprocesses():
    options = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    envs = gym.make_vec("boardgym/TicTacToe-v0", 2, seat=1, **options)
    assert envs.reset(seed=0)[1]["action_mask"].sum(1).tolist() == [8, 8]
    envs.close()
    envs = SubprocVecEnv([partial(gym.make, "boardgym:boardgym/Blokus-7x7-v0", seat=0)])
    envs.reset()
    assert envs.step(np.argmax(envs.env_method("action_masks"), 1))[0][0, ..., 3].any()
    envs.close()
