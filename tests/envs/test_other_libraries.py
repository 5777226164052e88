"""The standard recipes of TorchRL, Tianshou and Stable-Baselines3."""

from functools import partial

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest

from boardgym import BoardgymError
from boardgym_agents.ppo import make_vec_env
from support import position

BLOKUS = "boardgym/Blokus-7x7-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, partial(pettingzoo.make, "aec")])
def test_an_unknown_keyword_is_a_type_error_in_pythons_words_and_a_boardgym_error(make):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'bonsu'") as caught:
        make(BLOKUS, bonsu=True)
    assert isinstance(caught.value, BoardgymError) and "Did you mean 'bonus'" in str(caught.value)


# check_env_specs ignores the mask, so it may forfeit.
@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL", "ignore:An illegal action")
def test_torchrl_plays_whole_games_within_the_mask():
    import torch
    from torchrl import envs
    from torchrl.data import Binary

    envs.check_env_specs(envs.GymEnv("boardgym/ConnectFour-v0"))
    env = envs.GymEnv(BLOKUS, categorical_action_encoding=True, on_illegal="raise")
    mask = Binary(env.action_spec.n, dtype=torch.bool)
    env.set_info_dict_reader(envs.default_info_dict_reader(["action_mask"], spec=[mask]))
    rollout = envs.TransformedEnv(env, envs.ActionMask()).rollout(20)
    assert rollout["next", "terminated"][-1] and env.unwrapped.game_state.is_terminal

    aec = pettingzoo.make("aec", BLOKUS, on_illegal="raise")
    options = {"use_mask": True, "categorical_actions": True, "return_state": True}
    rollout = envs.PettingZooWrapper(aec, **options).rollout(20)
    assert rollout["state"].shape == (len(aec.game_state.history), 7, 7, 8)
    assert rollout["next", "player_0", "reward"].sum() == aec.game_state.returns()[0]


# The last collector plays at random without a mask, so it may forfeit.
@pytest.mark.filterwarnings("ignore:An illegal action")
def test_tianshou_collects_whole_games(monkeypatch):
    from tianshou.algorithm.multiagent.marl import MultiAgentOffPolicyAlgorithm
    from tianshou.algorithm.random import MARLRandomDiscreteMaskedOffPolicyAlgorithm as Random
    from tianshou.data import Collector
    from tianshou.env import DummyVectorEnv, PettingZooEnv

    # Tianshou spends seconds compiling ahead what only its learning uses.
    for kind in ("algorithm.algorithm_base.Algorithm", "data.ReplayBufferManager"):
        monkeypatch.setattr(f"tianshou.{kind}._compile", lambda *_: None, raising=False)
    aec = pettingzoo.make("aec", BLOKUS, on_illegal="raise")
    env = PettingZooEnv(aec)
    players = [Random(action_space=env.action_space) for _ in env.agents]
    both = MultiAgentOffPolicyAlgorithm(algorithms=players, env=env)
    found = Collector(both, DummyVectorEnv([lambda: env])).collect(
        n_episode=4, reset_before_collect=True
    )
    assert found.returns.shape == (4, 2) and not found.returns.sum(1).any() and min(found.lens) > 3

    envs = DummyVectorEnv([partial(gym.make, "boardgym/ConnectFour-v0", opponent="minimax")] * 2)
    envs.seed(0)
    found = Collector(players[0], envs).collect(n_episode=4, random=True, reset_before_collect=True)
    assert found.returns.tolist() == [-1] * 4 and min(found.lens) > 2


def test_stable_baselines_plain_evaluation_is_told_once_why_it_loses():
    from stable_baselines3.common.evaluation import evaluate_policy

    class Unmasked:
        def predict(self, observations, **options):
            return np.full(len(observations), 500), None

    for env in (gym.make(BLOKUS), make_vec_env("Blokus-7x7", 2)):
        with pytest.warns(UserWarning, match="MaskableEvalCallback") as caught:
            assert evaluate_policy(Unmasked(), env, 6, warn=False) == (-1, 0)
        assert len(caught) == 1


def test_stable_baselines_can_ask_for_the_state_at_any_time_and_start_from_one():
    from stable_baselines3.common.vec_env import DummyVecEnv

    make = partial(gym.make, "boardgym/ConnectFour-v0")
    start = position("ConnectFour", "1 2 3")
    for envs in (DummyVecEnv([make] * 2), make_vec_env("ConnectFour", 2)):
        assert not envs.has_attr("game_state")
        envs.set_options([{}, {"state": start}])
        envs.reset()
        first, second = envs.get_attr("game_state")
        assert envs.has_attr("game_state")
        assert len(first.history) < 2 and second.history == start.history


def test_stable_baselines_hears_of_truncation():
    envs = make_vec_env("ConnectFour", 2, seat=0, max_episode_steps=2)
    envs.reset()
    assert not envs.step(np.array([0, 1]))[2].any()
    observations, _, dones, infos = envs.step(np.array([0, 1]))
    assert dones.all() and not observations.any()
    assert all(i["TimeLimit.truncated"] and i["terminal_observation"].sum() == 4 for i in infos)
