import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv

import boardgym
from boardgym import BoardgymError, make_agent
from boardgym_agents.comparison import rank_checkpoints
from boardgym_agents.ppo import PPOSettings, make_vec_env, train
from boardgym_agents.training.resolution import resolve
from support import position, random_game


def test_the_vec_env_behaves_like_the_librarys_own():
    ours = make_vec_env("Blokus-7x7", 3, seed=4, reward="shaped")
    theirs = DummyVecEnv([lambda: gym.make("boardgym/Blokus-7x7-v0", reward="shaped")] * 3)
    theirs.seed(4)
    assert np.array_equal(ours.reset(), theirs.reset())
    ended = 0
    for _ in range(30):
        masks = np.stack(ours.env_method("action_masks"))
        assert masks.dtype == bool and np.array_equal(masks, theirs.env_method("action_masks"))
        (*arrays, infos), (*expected, expected_infos) = (
            e.step(masks.argmax(1)) for e in (ours, theirs)
        )
        assert all(np.array_equal(a, b) for a, b in zip(arrays, expected))
        for index in np.flatnonzero(arrays[2]):
            ended += 1
            for key in ("terminal_observation", "TimeLimit.truncated", "seat"):
                assert np.array_equal(infos[index][key], expected_infos[index][key])
    assert ended


def test_a_stock_model_trains_on_the_vec_env_and_plays_as_an_agent(tmp_path):
    env = make_vec_env("Blokus-7x7", 4, seed=0)
    model = MaskablePPO("MlpPolicy", env, n_steps=16, seed=0).learn(64)
    assert -1 <= evaluate_policy(model, env, warn=False)[0] <= 1
    model.save(tmp_path / "model.zip")
    agent = make_agent(f"ppo:path={tmp_path / 'model.zip'}")
    for state in random_game("Blokus-7x7", 0)[:-1]:
        expected, _ = model.predict(
            state.observation(), deterministic=True, action_masks=state.action_mask()
        )
        assert agent.act(state) == expected
    with pytest.raises(BoardgymError, match="was trained on observations"):
        agent.act(position("ConnectFour"))
    with pytest.raises(BoardgymError, match="holds no checkpoints"):  # A zip is never sought out.
        make_agent("ppo", path=tmp_path)


@pytest.mark.parametrize(
    ("game", "options"),
    [
        ("Blokus-20x20", {"reward": "score", "opponents": ["self", "greedy"], "pool_size": 2}),
        ("Go-9x9", {"reward": "shaped", "policy": "mlp", "seat": 1}),
    ],
)
def test_other_games_rewards_and_opponents_train(game, options, tmp_path):
    small = {"num_envs": 4, "workers": 1, "match_games": 0}
    small |= {} if "policy" in options else {"blocks": 1, "channels": 8}
    train(game, tmp_path, PPOSettings(steps=600, **small, **options))
    result = boardgym.round_robin(game, [f"ppo:path={tmp_path}", "random"], games=2, workers=0)
    assert not any(played.forfeit for played in result.games)


def test_the_network_is_only_as_deep_as_the_cores_that_ppo_can_use_justify():
    def blocks(**budget):
        return resolve(PPOSettings(**budget), boardgym.load_game("Go-9x9")).blocks

    # Sixteen cores do the work of fewer than three.
    assert blocks(minutes=10, workers=16) == blocks(minutes=27, workers=1) == 2
    assert blocks(minutes=160, workers=1) == 4
    assert blocks(steps=1e8, workers=16) == blocks(steps=1e8, workers=1) == 4


def test_defaults_follow_the_budget_unless_a_resumed_run_had_others():
    go = boardgym.load_game("Go-9x9")
    short, long = (resolve(PPOSettings(minutes=m, workers=1), go) for m in (1, 60))
    assert (short.blocks, long.blocks) == (1, 3)
    first_release = {"blocks": 4, "pool_size": 3, "ent_coef": 0.15, "gae_lambda": 0.7}
    assert all(getattr(short, name) != value for name, value in first_release.items())
    assert first_release.items() <= vars(resolve(PPOSettings(), go, first_release)).items()


def test_ppo_learns_to_beat_random_and_its_checkpoints_rank_in_order(tmp_path):
    train("Blokus-7x7", tmp_path, PPOSettings(steps=60_000, blocks=1, workers=1, checkpoints=2))
    result = rank_checkpoints(tmp_path, games=100, workers=0)
    assert result.cross_table["ppo #2"]["random"] > 0.75
    assert result["ppo #2"].elo_low > result["ppo #0"].elo_high
    assert (tmp_path / "ranking-0002/elo_vs_time.png").read_bytes().startswith(b"\x89PNG")
