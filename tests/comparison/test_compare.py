import json
import math
import shutil
import time
from functools import wraps

import numpy as np
import pytest
from matplotlib.figure import Figure

from boardgym import BoardgymError, load_game, load_tournament
from boardgym.cli import main
from boardgym.tournament.statistics.ratings import Difference
from boardgym_agents import ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare, experiment, plots, scale
from boardgym_agents.comparison.result import ComparisonResult
from boardgym_agents.comparison.runs import Budget, Point, Run
from boardgym_agents.comparison.seeds import lead
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.training import runner
from boardgym_agents.training.settings import resolve
from stored_samples import SAMPLES, TINY

QUICK = {"minutes": 0.01, "checkpoints": 1, "games": 2, "simulations": 4, "workers": 1}
SMALL = {"alphazero_settings": AlphaZeroSettings(**TINY), "ppo_settings": PPOSettings(num_envs=4)}
# For tests that count verdicts: ending 0.2 seconds late would earn a quick run one more.
PUNCTUAL = QUICK | SMALL | {"minutes": 0.05}


@pytest.fixture(autouse=True)
def few_positions(monkeypatch):
    monkeypatch.setattr(scale, "_POSITIONS", 50)


@pytest.fixture(autouse=True)
def quiet_machine(monkeypatch):
    monkeypatch.setattr(runner, "unclaimed_core_seconds", lambda: 64 * time.perf_counter())


def stored(folder, name):
    return json.loads((folder / name).read_text())


def test_compare_rates_both_gives_verdicts_resumes_and_takes_more_entrants(tmp_path):
    options = PUNCTUAL | {"seeds": 2}
    result = compare("TicTacToe", tmp_path, **options)
    found = stored(tmp_path, "comparison.json")
    final = {row["series"]: row for row in found["final"]}
    assert len(result) == 2 * 4 + 6 and not any(game.forfeit for game in result.games)
    for series in ("alphazero", "alphazero without search", "ppo", "ppo with search"):
        row, elos = final[series], [result[f"{series}, seed {seed} #1"].elo for seed in (0, 1)]
        assert row["elo_by_seed"] == elos and min(row["seconds_by_seed"]) >= 3
        assert row["elo_low"] is None or row["elo_low"] < min(elos)
        assert row["elo_high"] is None or max(elos) < row["elo_high"]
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
    with pytest.raises(BoardgymError, match="simulations was 4, now 3"):
        compare("TicTacToe", tmp_path, **options | {"simulations": 3})


def test_one_seed_of_a_users_network_gives_no_verdict(tmp_path, capsys):
    flags = [f"--{key}={value}" for key, value in QUICK.items()]
    flags += ["--network=own_networks.Mlp:width=16", "--entrant=mcts:simulations=9"]
    with pytest.raises(SystemExit) as end:
        main(["compare", "TicTacToe", f"--out={tmp_path}", *flags])
    out = capsys.readouterr().out
    assert end.value.code == 0 and "ppo with search" in out and "mcts:simulations=9" in out
    assert out.splitlines()[-1].startswith("With one seed there can be no verdict")
    assert not any(game.forfeit for game in load_tournament(tmp_path / "tournament").games)
    with pytest.raises(BoardgymError, match="Pass it again"):
        compare("TicTacToe", tmp_path, **QUICK)


@pytest.mark.parametrize("mistake", [{"entrants": ["nobody"]}, {"network": lambda game: None}])
def test_a_mistake_shows_before_any_training(mistake, tmp_path):
    with pytest.raises(BoardgymError, match=r"nobody|torch\.nn\.Module"):
        compare("TicTacToe", tmp_path / "out", **mistake)
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("version", "openings"), [(1, "random"), (2, "balanced")])
def test_an_older_folder_keeps_its_openings(version, openings, tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison", tmp_path / "old")
    older = stored(folder, "compare.json") | {"version": version}
    (folder / "compare.json").write_text(json.dumps(older))
    options = QUICK | SMALL | {"minutes": 0.005, "simulations": 2}
    result = compare("ConnectFour:rows=4,columns=4", folder, **options)
    assert len(result) == 4 + 6 and stored(folder, "compare.json") == older
    assert stored(folder, "tournament/tournament.json")["openings"] == openings


class Stop(Exception):
    pass


def stop(*_, **__):
    raise Stop


@pytest.mark.parametrize(
    ("game", "searching", "plain", "moves"),
    [
        ("Go-9x9", {}, {}, 4),
        ("Blokus-14x14", {"pooling": False}, {}, 4),
        ("ConnectFour", {}, {"opening_moves": 0}, 0),
    ],
)
def test_both_get_the_same_openings_and_network(
    game, searching, plain, moves, tmp_path, monkeypatch
):
    given = []

    def note(_, learners, *__, **___):
        given.extend(learner.settings for learner in learners)
        raise Stop

    monkeypatch.setattr(experiment.Training, "train_all", note)
    options = {
        "alphazero_settings": AlphaZeroSettings(**searching),
        "ppo_settings": PPOSettings(**plain),
    }
    with pytest.raises(Stop):
        compare(game, tmp_path, **options)
    one, other = (vars(resolve(own, load_game(game))) for own in given)
    assert one["opening_moves"] == other["opening_moves"] == moves
    assert all(one[name] == other[name] for name in ("blocks", "channels", "pooling"))


def test_training_resumes_only_with_its_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment.Scale, "rate", stop)
    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(ppo, "train", wraps(ppo.train)(lambda *_, **__: stop()))
        compare("TicTacToe", tmp_path, **QUICK | SMALL)
    with pytest.raises(BoardgymError, match="Resume with --workers 1"):
        compare("TicTacToe", tmp_path, **QUICK | SMALL | {"workers": 2})
    for workers in (1, 2):  # After the training, any number will do.
        with pytest.raises(Stop):
            compare("TicTacToe", tmp_path, **QUICK | SMALL | {"workers": workers})


def test_a_side_that_lost_its_cores_gets_no_verdict_until_it_has_trained_again(
    tmp_path, monkeypatch
):
    train = ppo.train

    @wraps(train)
    def crowded(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(runner, "unclaimed_core_seconds", lambda: time.perf_counter() / 2)
            return train(*arguments, **options)

    monkeypatch.setattr(ppo, "train", crowded)
    (verdict,) = compare("TicTacToe", tmp_path, **PUNCTUAL).remarks.verdicts
    cores = stored(tmp_path, "comparison.json")["cores_by_seed"]
    assert cores == {"alphazero": [1], "ppo": [pytest.approx(0.5, abs=0.05)]}
    assert "no verdict" in verdict and "Delete the folders ppo-seed0, and" in verdict
    monkeypatch.setattr(ppo, "train", train)
    shutil.rmtree(tmp_path / "ppo-seed0")
    (verdict,) = compare("TicTacToe", tmp_path, **PUNCTUAL).remarks.verdicts
    assert verdict.startswith("With one seed")


def test_labels_stay_by_their_lines_and_open_intervals_are_drawn(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))
    elos = [-700, -180, -170, -160, -150, -140, -130, -123, 600]
    levels = [{"series": "x", "elo": e, "elo_low": e - 9, "elo_high": e + 9} for e in elos]
    levels[0]["elo_low"] = -math.inf
    point = {
        "series": "ppo",
        "seed": 0,
        "seconds": 1,
        "elo": 0,
        "elo_low": -50,
        "elo_high": math.inf,
    }
    plots.plot_elo(tmp_path / "plot.png", "", [point], levels, "seconds")
    arrow, *labels = figures[0].axes[0].texts
    heights = np.array([label.xyann[1] for label in labels])
    assert [label.xy[1] for label in labels] == elos and all(label.arrow_patch for label in labels)
    assert np.diff(heights).min() > 60 and abs(np.mean(heights - elos)) < 10
    assert (labels[0].get_text(), labels[7].get_text()) == ("x (-691 or less)", "x (-123)")
    assert arrow.get_text() == "↑"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [0, 79822])  # Rounding leaves this one an axis of no width.
def test_points_that_share_their_place_on_the_axis_are_drawn(steps, tmp_path):
    rating = {"elo": 0, "elo_low": -9, "elo_high": 9}
    points = [{"series": name, "seed": 0, "steps": steps, **rating} for name in "ab"]
    plots.plot_elo(tmp_path / "plot.png", "", points, [{"series": "x", **rating}], "steps")
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")


def test_a_lead_over_a_side_that_was_swept_is_a_bound():
    class Swept(Measured):
        def difference(self, one, other):
            return super().difference(one, other)._replace(high=math.inf)

    found = lead(Swept(a=500, b=510, x=0, y=10), ["a", "b"], ["x", "y"])
    assert 400 < found.low < found.elo == 500 and found.high == math.inf


class Measured(dict):
    """Ratings with independent errors of 10 Elo."""

    def __getitem__(self, name):
        elo = self.get(name)
        return type("Line", (), {"elo": elo, "elo_low": elo - 19.6, "elo_high": elo + 19.6})

    def difference(self, one, other):
        elo = self.get(one) - self.get(other)
        return Difference(elo, elo - 27.7, elo + 27.7)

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
    class Result(Measured, ComparisonResult):
        __init__ = ComparisonResult.__init__

    def verdict(first, second):
        runs = [
            Run(learner, seed, [Point(name, learner, seed, 1.0, 9)], 1, None)
            for learner, names in (("alphazero", "abc"), ("ppo", "xyz"))
            for seed, name in enumerate(names)
        ]
        result = Result(Measured(), runs, {}, Budget(None, 9, 1, 1), None, {})
        result.update(zip("abcxyz", first + second))
        result.conclude()
        return result.remarks.verdicts[-1]

    assert "ppo is stronger than alphazero by 100 Elo" in verdict([0, 5, 10], [100, 105, 110])
    assert "do not tell alphazero from ppo" in verdict([0, 105, 210], [0, 5, 10])
