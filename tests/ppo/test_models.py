"""Stable-Baselines3's own models as agents."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from boardgym import BoardgymError, make_agent, round_robin
from boardgym_agents import ppo
from support import random_game

STATES = [state for seed in range(4) for state in random_game("ConnectFour", seed)[:-1]]

# These tests train models without masks on purpose. Whether one happens on an illegal action in a
# few steps depends on its random weights, so the warning can be neither required nor forbidden.
trains_without_masks = pytest.mark.filterwarnings("ignore:An illegal action forfeited a game")


def env():
    return gym.make("boardgym/ConnectFour-v0")


def moves(agent):
    return agent.act_batch(STATES, range(len(STATES)))


def best_legal(model, prepare=lambda observations: observations):
    """Return the best legal move in each of STATES, judged by the library's own outputs."""
    seen = model.policy.obs_to_tensor(prepare(np.stack([s.observation() for s in STATES])))[0]
    with torch.no_grad():
        is_dqn = isinstance(model, DQN)
        scores = (
            model.q_net(seen) if is_dqn else model.policy.get_distribution(seen).distribution.logits
        )
    masks = np.stack([state.action_mask() for state in STATES])
    return np.where(masks, scores.numpy(), -np.inf).argmax(1).tolist()


@trains_without_masks
@pytest.mark.parametrize("kind", [MaskablePPO, PPO, A2C, DQN])
@pytest.mark.parametrize("is_flat", [False, True])
def test_a_model_or_its_file_plays_its_best_legal_move(kind, is_flat, tmp_path):
    options = {"buffer_size": 10} if kind is DQN else {"n_steps": 64}
    model = kind(
        "MlpPolicy", wrappers.FlattenObservation(env()) if is_flat else env(), seed=0, **options
    )
    model.learn(8).save(tmp_path / "model")
    expected = best_legal(model, lambda seen: seen.reshape(-1, *model.observation_space.shape))
    agent = make_agent("ppo", model=model)
    for player in (
        agent,
        pickle.loads(pickle.dumps(agent)),
        make_agent("ppo", path=tmp_path / "model.zip"),
    ):
        assert moves(player) == expected


def test_a_model_enters_a_tournament_and_opposes_as_it_is():
    options = {"policy_kwargs": {"features_extractor_class": ppo.BoardCnn}, "n_steps": 32}
    model = MaskablePPO("CnnPolicy", ppo.make_vec_env("ConnectFour", 2), **options).learn(64)
    for field, workers in [([model, "random"], 1), ({"MaskablePPO": model, "x": "random"}, 0)]:
        result = round_robin("ConnectFour", field, games=4, workers=workers)
        assert result["MaskablePPO"].games == 4 and not any(g.forfeit for g in result.games)
    opposed = gym.make("boardgym/ConnectFour-v0", opponent=model, seat=1)
    opposed.reset(seed=0)
    assert opposed.unwrapped.game_state.history == [(0, best_legal(model)[0])]


@trains_without_masks
@pytest.mark.parametrize("kind", [PPO, DQN])
def test_normalised_observations_take_their_statistics_or_are_refused(kind, tmp_path):
    normalised = VecNormalize(ppo.make_vec_env("ConnectFour", 4, seed=0), clip_obs=3)
    options = {"buffer_size": 10} if kind is DQN else {"n_steps": 16}
    model = kind("MlpPolicy", normalised, seed=0, **options).learn(64)
    model.save(path := tmp_path / "model.zip")
    normalised.save(statistics := tmp_path / "statistics.pkl")
    expected = best_legal(model, normalised.normalize_obs)
    assert moves(make_agent("ppo", model=model)) == expected != best_legal(model)
    assert moves(make_agent(f"ppo:path={path},statistics={statistics}")) == expected
    for source in ({"path": path}, {"model": kind.load(path)}):
        with pytest.raises(BoardgymError, match=r"VecNormalize.*statistics="):
            make_agent("ppo", **source)
    with pytest.raises(BoardgymError, match="must be a VecNormalize"):
        make_agent("ppo", path=path, statistics=path)


@trains_without_masks
def test_normalised_rewards_need_no_statistics(tmp_path):
    normalised = VecNormalize(ppo.make_vec_env("ConnectFour", 4), norm_obs=False)
    model = PPO("MlpPolicy", normalised, n_steps=16, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    assert moves(make_agent("ppo", path=tmp_path / "model.zip")) == best_legal(model)


def reshaped(function, space):
    return wrappers.TransformObservation(env(), function, space)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PPO("MlpPolicy", VecFrameStack(ppo.make_vec_env("ConnectFour"), 3)), "3 stacked"),
        (lambda: PPO("MlpPolicy", wrappers.FrameStackObservation(env(), 4)), "4 stacked frames"),
        (
            lambda: PPO("MlpPolicy", reshaped(np.transpose, gym.spaces.Box(0, 1, (2, 7, 6)))),
            "transposed",
        ),
        (
            lambda: PPO(
                "MultiInputPolicy", reshaped(dict, gym.spaces.Dict(a=env().observation_space))
            ),
            "Dict",
        ),
        (lambda: RecurrentPPO("MlpLstmPolicy", env()), "recurrent"),
        (lambda: PPO("MlpPolicy", "Pendulum-v1"), "discrete actions"),
        (lambda: PPO("MlpPolicy", gym.make("boardgym/Go-9x9-v0")), "Name the game"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(make, message, tmp_path):
    model = make()
    model.save(tmp_path / "model.zip")
    for source in (model, f"ppo:path={tmp_path / 'model.zip'}"):
        with pytest.raises(BoardgymError, match=message):
            round_robin("ConnectFour", [source, "random"], workers=0)


def test_a_zip_is_opened_only_by_its_full_name(tmp_path):
    PPO("MlpPolicy", env()).save(tmp_path / "model")
    with pytest.raises(BoardgymError, match=r"Write path=.*model\.zip"):
        make_agent("ppo", path=tmp_path / "model")
    with pytest.raises(BoardgymError, match=r"end in \.zip"):
        make_agent("ppo", path=(tmp_path / "model.zip").rename(tmp_path / "model.bin"))


@pytest.mark.parametrize("name", ["policy.pth", "policy.zip"])
def test_a_pytorch_file_is_not_called_a_model(name, tmp_path):
    torch.save({"weight": torch.zeros(1)}, tmp_path / name)
    with pytest.raises(BoardgymError, match=r"is a PyTorch file.*model\.save"):
        make_agent("ppo", path=tmp_path / name)
    np.savez(tmp_path / "arrays.npz", weight=np.zeros(1))
    with pytest.raises(BoardgymError) as refusal:
        make_agent("ppo", path=tmp_path / "arrays.npz")
    assert "Stable-Baselines3" not in str(refusal.value)


def test_evaluation_under_vecnormalize_reports_the_games_own_returns():
    envs = VecNormalize(ppo.make_vec_env("ConnectFour", 4, seed=1), norm_obs=False)
    model = MaskablePPO("MlpPolicy", envs, seed=0)
    returns, _ = evaluate_policy(model, envs, 20, return_episode_rewards=True)
    assert {-1, 1} <= set(returns) <= {-1, 0, 1}


def test_playing_every_seat_is_refused_and_the_remedy_plays_the_live_model():
    envs = ppo.make_vec_env("ConnectFour", 4, seed=0, seat=1)
    for refused in (
        lambda: ppo.make_vec_env("ConnectFour", opponent=None),
        lambda: ppo.make_vec_env("ConnectFour", opponent="self"),
        lambda: ppo.make_vec_env("ConnectFour").set_opponent(None),
        lambda: ppo.make_vec_env("ConnectFour").set_attr("opponent", None),
    ):
        with pytest.raises(BoardgymError, match=r"For self-play.*set_opponent"):
            refused()
    model = MaskablePPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=0)
    envs.set_opponent(make_agent("ppo", model=model, temperature=1))
    model.learn(64)
    model.policy.action_net.bias.data[5] = 100
    envs.reset()
    assert [state.history for state in envs.get_attr("game_state")] == [[(0, 5)]] * 4
