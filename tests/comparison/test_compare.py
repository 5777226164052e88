import json
import shutil

import numpy as np
import pytest

from boardgym import BoardgymError, load_tournament
from boardgym.cli import main
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare, head_to_head, summary
from boardgym_agents.comparison.seeds import lead
from boardgym_agents.ppo import PPOSettings
from stored_samples import SAMPLES, TINY

QUICK = {"minutes": 0.01, "checkpoints": 1, "games": 2, "simulations": 4, "workers": 1}
SMALL = {"alphazero_settings": AlphaZeroSettings(**TINY), "ppo_settings": PPOSettings(num_envs=4)}
pytestmark = pytest.mark.filterwarnings("ignore:.*before its first gradient step")


@pytest.fixture(autouse=True)
def few_positions(monkeypatch):
    monkeypatch.setattr(summary, "_POSITIONS", 50)


def stored(folder, name):
    return json.loads((folder / name).read_text())


def test_compare_rates_both_gives_verdicts_resumes_and_takes_more_entrants(tmp_path):
    options = QUICK | SMALL | {"seeds": 2}
    result = compare("TicTacToe", tmp_path, **options)
    found = stored(tmp_path, "comparison.json")
    final = {row["series"]: row for row in found["final"]}
    assert len(result) == 2 * 4 + 6 and not any(game.forfeit for game in result.games)
    for series in ("alphazero", "alphazero without search", "ppo", "ppo with search"):
        row, elos = final[series], [result[f"{series}, seed {seed} #1"].elo for seed in (0, 1)]
        assert row["elo_by_seed"] == elos and min(row["seconds_by_seed"]) >= 0.6
        assert row["elo_low"] < min(elos) and max(elos) < row["elo_high"]
    assert final["perfect"]["mistake_rate"] == 0 < final["random"]["mistake_rate"]
    assert [row["apart"] is None for row in found["final"]] == [False] * 9 + [True]
    assert (
        len(found["verdicts"]) == 3
        and found["verdicts"][-1] in (tmp_path / "report.html").read_text()
    )
    assert stored(tmp_path, "tournament/tournament.json")["openings"] == "balanced"
    assert (tmp_path / "elo_vs_time.png").exists() and (tmp_path / "elo_vs_steps.png").exists()
    grown = compare("TicTacToe", tmp_path, **options, entrants={"ppo": "minimax:depth=9"})
    assert grown.games[: len(result.games)] == result.games
    assert all("ppo (entrant)" in game.agents for game in grown.games[len(result.games) :])
    assert grown.remarks.mistake_rates["ppo (entrant)"].mistakes == 0
    with pytest.raises(BoardgymError, match="seeds was 2, now 3"):
        compare("TicTacToe", tmp_path, **options | {"seeds": 3})


def test_one_seed_of_a_users_network_gives_no_verdict(tmp_path, capsys):
    flags = [f"--{key}={value}" for key, value in QUICK.items()]
    flags += ["--network=own_networks.Mlp:width=16", "--entrant=mcts:simulations=9"]
    with pytest.raises(SystemExit) as stop:
        main(["compare", "TicTacToe", f"--out={tmp_path}", *flags])
    out = capsys.readouterr().out
    assert stop.value.code == 0 and "ppo with search" in out and "mcts:simulations=9" in out
    assert out.splitlines()[-1].startswith("With one seed there can be no verdict")
    assert not any(game.forfeit for game in load_tournament(tmp_path / "tournament").games)
    with pytest.raises(BoardgymError, match="Pass it again"):
        compare("TicTacToe", tmp_path, **QUICK)


@pytest.mark.parametrize("mistake", [{"entrants": ["nobody"]}, {"network": lambda game: None}])
def test_a_mistake_shows_before_any_training(mistake, tmp_path):
    with pytest.raises(BoardgymError, match=r"nobody|torch\.nn\.Module"):
        compare("TicTacToe", tmp_path / "out", **mistake)
    assert not (tmp_path / "out").exists()


def test_a_first_release_folder_keeps_its_field_and_openings(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison", tmp_path / "old")
    options = QUICK | SMALL | {"minutes": 0.005, "simulations": 2}
    result = compare("ConnectFour:rows=4,columns=4", folder, **options)
    assert len(result) == 3 + 6 and stored(folder, "compare.json")["version"] == 1
    assert stored(folder, "tournament/tournament.json")["openings"] == "random"
    full_size = head_to_head.load_game("ConnectFour")
    assert ["perfect" in head_to_head._others(full_size, v, ()) for v in (1, 2)] == [False, True]


class Measured(dict):
    """Ratings with independent errors of 10 Elo."""

    def __getitem__(self, name):
        return type("Line", (), {"elo": self.get(name)})

    def elo_covariance(self, names):
        return 100 * np.eye(len(names))


@pytest.mark.parametrize(("seeds", "spreads"), [(2, (60, 60)), (3, (60, 10)), (5, (40, 80))])
def test_the_interval_covers_the_algorithms_true_gap(seeds, spreads):
    rng, covered = np.random.default_rng(0), []
    groups = [[f"{side}{seed}" for seed in range(seeds)] for side in "ab"]
    for _ in range(1000):
        elos = [rng.normal(mean, np.hypot(s, 10), seeds) for mean, s in zip((50, 0), spreads)]
        found = lead(Measured(zip(groups[0] + groups[1], np.concatenate(elos))), *groups)
        covered.append(found.low < 50 < found.high)
    assert 0.93 < np.mean(covered) < 0.995


def test_a_verdict_names_the_winner_only_if_its_seeds_are_clear_of_the_others():
    def verdict(alphazero, ppo):
        groups = {"alphazero": ["a", "b", "c"], "ppo": ["x", "y", "z"]}
        return summary._verdicts(Measured(zip("abcxyz", alphazero + ppo)), groups)[-1]

    assert "ppo is stronger than alphazero by 100 Elo" in verdict([0, 5, 10], [100, 105, 110])
    assert "do not tell alphazero from ppo" in verdict([0, 105, 210], [0, 5, 10])
