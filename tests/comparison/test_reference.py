from collections import Counter
from functools import partial
from statistics import mean

import pytest
from matplotlib.figure import Figure

from boardgym import BoardgymError, make_agent
from boardgym.cli import main
from boardgym.ladder.ladders import ladders
from boardgym_agents.comparison import compare, contest, experiment, reference, reference_curves
from boardgym_agents.ppo import PPOSettings, train
from stored_samples import TINY

GAMES = [ladder.game for ladder in ladders() if (reference.FOLDER / f"{ladder.name}.csv").exists()]


def constant(game, seed):
    yield make_agent("greedy"), 1000


run = partial(compare, learners={"mine": constant}, steps=1000, checkpoints=1, games=2, workers=0)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    monkeypatch.setattr(contest, "baselines_of", lambda game: ["random", "greedy"])
    monkeypatch.setattr(contest.Contest, "_positions", [])
    return figures


def curves_in(figure):
    return {line.get_gid(): line for line in figure.axes[0].lines if line.get_gid()}


@pytest.mark.parametrize("game", GAMES)
def test_every_learner_has_three_whole_curves(game):
    rows = reference_curves(game)
    counts = Counter((row["learner"], row["seed"]) for row in rows)
    learners = "alphazero", "ppo", "klent", "dqn"
    assert counts.keys() >= {(name, seed) for name in learners for seed in range(3)}
    assert set(counts.values()) == {8}
    assert all(row["elo_low"] <= row["elo"] <= row["elo_high"] for row in rows)


def test_compare_draws_their_means_behind_a_learner_when_asked(drawn, tmp_path):
    found = run("ConnectFour", tmp_path)
    assert list(curves_in(drawn[-1])) == ["mine"]
    run("ConnectFour", tmp_path, reference=True)
    rows, lines = reference_curves("ConnectFour"), curves_in(drawn[-1])
    assert rows[0].keys() == found.curves()[0].keys()
    last = {row["seed"]: row for row in rows if row["learner"] == "dqn"}.values()
    expected = [mean(row[key] for row in last) for key in ("steps", "elo")]
    assert lines["reference dqn"].get_xydata()[-1] == pytest.approx(expected, rel=0.01)
    assert lines["reference ppo"].zorder < lines["mine"].zorder
    low, high = drawn[-1].axes[0].get_xlim()
    assert low < 1000 < expected[0] < high


def test_rank_moves_to_the_ladder_to_draw_them(drawn, tmp_path):
    train("ConnectFour", tmp_path, PPOSettings(steps=500, checkpoints=1, match_games=0, **TINY))
    with pytest.raises(SystemExit, match="0"):
        main(["rank", str(tmp_path), "--reference", "--games", "2", "--workers", "0"])
    assert {"ppo", "reference ppo"} <= curves_in(drawn[-1]).keys()
    assert "ConnectFour-1 network" in (tmp_path / "ranking-0001-ladder/report.html").read_text()


def test_they_are_refused_where_the_scale_is_another(drawn, tmp_path, monkeypatch):
    for game in "ConnectFour:rows=5", "Go-19x19":
        with pytest.raises(BoardgymError, match=r"only for .*ConnectFour"):
            run(game, tmp_path, reference=True)
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(experiment, "find_ladder", lambda game: None)
    with pytest.raises(BoardgymError, match="not on the ladder"):
        run("ConnectFour", tmp_path, reference=True)
