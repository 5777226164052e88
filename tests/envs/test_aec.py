import copy
import pickle
from functools import partial

import numpy as np
import pettingzoo
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, render_test, seed_test

from boardgym import IllegalActionError
from support import ALL_GAMES, FAMILIES, random_game


def make(name, **options):
    return pettingzoo.make("aec", f"boardgym/{name}", **options)


def totals(env, actions):
    """What each agent collects through last(), as a training loop would."""
    env.reset()
    actions = iter(actions)
    collected = dict.fromkeys(env.agents, 0.0)
    for agent in env.agent_iter():
        observation, reward, terminated, _, _ = env.last()
        collected[agent] += reward
        assert observation["action_mask"].any() != terminated
        env.step(None if terminated else next(actions))
    return list(collected.values())


@pytest.mark.filterwarnings("ignore:Observation|Action mask")
@pytest.mark.parametrize("name", ALL_GAMES)
def test_passes_pettingzoo_checkers(name, monkeypatch):
    monkeypatch.setitem(type(make(name)).metadata, "render_fps", 0)
    api_test(make(name), num_cycles=400)
    seed_test(partial(make, name), num_cycles=20)
    render_test(partial(make, name))


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("reward", ["outcome", "score", "shaped"])
def test_every_player_collects_its_whole_reward_even_if_out_of_moves_early(name, reward):
    last = random_game(name, 2)[-1]
    scores = last.scores()
    if "Go" in name:
        gains = last.game.captures(last)
    elif "Blokus" in name:
        gains = scores
    else:
        gains = np.zeros_like(scores)
    expected = {
        "outcome": last.returns(),
        "score": [score - np.delete(scores, seat).max() for seat, score in enumerate(scores)],
        "shaped": gains + 10 * last.returns(),
    }
    collected = totals(make(name, reward=reward), [action for _, action in last.history])
    assert np.allclose(collected, expected[reward])


def test_each_agent_sees_its_own_side_and_only_the_mover_has_a_mask():
    env = make("ConnectFour")
    env.reset()
    env.step(0)
    first, second = env.observe("player_0"), env.observe("player_1")
    assert first["observation"][5, 0].tolist() == [1, 0] and not first["action_mask"].any()
    assert second["observation"][5, 0].tolist() == [0, 1] and second["action_mask"].all()
    kept = copy.deepcopy(second)
    env.step(0)
    env.last()
    assert all(np.array_equal(kept[key], second[key]) for key in kept)


def test_an_illegal_action_forfeits_or_raises():
    env = make("Blokus-20x20")
    with pytest.warns(UserWarning, match=r'observation\["action_mask"\]') as caught:
        assert np.allclose(totals(env, [200]), [-1, 1 / 3, 1 / 3, 1 / 3])
        env.reset()
        env.step(200)
    assert len(caught) == 1
    assert [info["illegal_action"] for info in env.infos.values()] == [True, False, False, False]
    strict = make("Blokus-20x20", on_illegal="raise")
    strict.reset()
    with pytest.raises(IllegalActionError, match="must cover a20"):
        strict.step(200)
    assert strict.agent_selection == "player_0" and not any(strict.terminations.values())


def test_calls_out_of_order_and_bad_actions_are_refused():
    env = make("ConnectFour")
    for call in (env.last, partial(env.step, 0), partial(env.observe, "player_0")):
        with pytest.raises(ResetNeeded):
            call()
    env.reset()
    for action in (-1, 7, 0.5, None):
        with pytest.raises(IllegalActionError):
            env.step(action)
    for action in (0, 1, 0, 1, 0, 1, 0):
        env.step(action)
    with pytest.raises(ResetNeeded):
        env.step(3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_by_itself(clone):
    env = make("Go-9x9", komi=3)
    env.reset()
    env.step(40)
    twin = clone(env)
    twin.step(41)
    assert (len(env.game_state.history), twin.game_state.history) == (1, [(0, 40), (1, 41)])
    assert twin.game.options["komi"] == 3


def test_the_global_state_is_the_first_players_view_and_who_is_to_move():
    env = make("Blokus-20x20")
    assert not hasattr(env, "game_state")
    for state in random_game("Blokus-20x20", 0)[:6]:
        env.reset(options={"state": state})
        assert env.state() in env.state_space
        assert np.array_equal(env.state()[:, :, :-4], state.observation(0))
        assert (env.state()[:, :, -4:] == np.eye(4)[state.to_play]).all()


@pytest.mark.parametrize("name", ["ConnectFour", "Blokus-20x20"])
def test_the_parallel_environment_plays_the_movers_action_alone(name):
    env = pettingzoo.make("parallel", f"boardgym/{name}")
    parallel_api_test(env, num_cycles=100)
    last = random_game(name, 0)[-1]
    all_infos = [env.reset()[1]]
    with pytest.raises(IllegalActionError, match="player_0"):
        env.step({"player_1": 0})
    for player, action in last.history:
        _, rewards, ended, _, infos = env.step(
            dict.fromkeys(env.agents) | {f"player_{player}": action}
        )
        all_infos.append(infos)
    assert all(ended.values()) and list(rewards.values()) == last.returns().tolist()
    movers = [infos["player_0"]["active_agent"] for infos in all_infos[:-1]]
    assert movers == [f"player_{player}" for player, _ in last.history]
    with pytest.raises(ResetNeeded):
        env.step({})
