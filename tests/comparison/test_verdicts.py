"""Verdicts come from the games between final agents, and from nothing else."""

import json
import math
from collections import Counter
from functools import partial
from itertools import pairwise

import pytest

from boardgym import BoardgymError, make_agent, rate
from boardgym.ladder.ladders import Ladder, Rung
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare, contest, experiment
from learners import QUICK, becomes, idle, learner

pytestmark = pytest.mark.usefixtures("quick")


def test_generators_give_curves_and_a_lead_across_seeds(tmp_path):
    options = QUICK | {"games": 10, "seeds": 3}
    found = compare("TicTacToe", tmp_path, learners={"idle": idle, "mine": learner}, **options)
    elo, low, high = found.lead("mine", "idle")
    assert 0 < low < elo < high and found.lead("idle", "mine") == (-elo, -high, -low)
    finals = [{f"mine, seed {i} #2", f"idle, seed {j} #2"} for i in range(3) for j in range(3)]
    direct = [played for played in found.games if set(played.agents) in finals]
    returns = [played.returns[played.agents[0].startswith("idle")] for played in direct]
    score = (sum(returns) / len(returns) + 1) / 2
    assert len(direct) == 90 and elo == pytest.approx(
        400 * math.log10(score / (1 - score)), abs=0.01
    )
    curves = found.curves()
    assert [(row["learner"], row["seed"], row["steps"]) for row in curves] == [
        (name, seed, steps) for name in ("idle", "mine") for seed in range(3) for steps in (10, 20)
    ]
    assert " ".join(curves[0]) == "learner seed seconds steps elo elo_low elo_high mistake_rate"
    assert curves[-2]["mistake_rate"] > 0 == curves[-1]["mistake_rate"]
    assert curves[-1]["elo"] == found["mine, seed 2 #2"].elo > found["random"].elo == 0
    assert "mine is stronger than idle" in str(found) and "| mine |" in found._repr_markdown_()
    assert found.lead("perfect", "random").low > 0 and found.lead("mine", "random").low > 0
    with pytest.raises(BoardgymError, match="mine"):
        found.lead("mien", "idle")


def test_a_generator_plays_alphazero_without_search_often_enough_for_a_verdict(tmp_path):
    def steady(game, seed):
        yield make_agent("greedy"), 10**6

    learners = {"alphazero": AlphaZeroSettings(blocks=1, channels=4, simulations=2, batch_size=16)}
    options = {"steps": 8000, "checkpoints": 4, "simulations": 2, "workers": 0}
    compare("TicTacToe", tmp_path, learners=learners | {"mine": steady}, games=2, **options)
    compare("TicTacToe", tmp_path, learners=learners | {"mine": steady}, **options)
    leads = json.loads((tmp_path / "comparison.json").read_text())["leads"]
    games = {frozenset((lead["first"], lead["second"])): lead["games"] for lead in leads}
    assert games[frozenset(("mine", "alphazero without search"))] >= 200
    assert games[frozenset(("alphazero", "alphazero without search"))] < 200


def test_one_seed_is_never_apart_and_a_folder_has_one_leaderboard(tmp_path):
    learners = {"idle": idle, "mine": learner}
    found = compare("TicTacToe", tmp_path, learners=learners, **QUICK | {"games": 20})
    assert found.lead("mine", "idle").elo > 0 and found.lead("mine", "idle")[1:] == (
        -math.inf,
        math.inf,
    )
    final = json.loads((tmp_path / "comparison.json").read_text())["final"]
    for row, below in pairwise(final):
        assert row["apart"] == (found.lead(row["series"], below["series"]).low > 0)
        assert not (row["apart"] and {row["series"], below["series"]} & set(learners))
    assert all(line.apart is None for line in found) and "rated above" not in found.to_markdown()
    assert "With one seed there can be no verdict" in (tmp_path / "report.html").read_text()
    assert [path.parent for path in tmp_path.rglob("leaderboard.json")] == [tmp_path]


def test_the_verdict_follows_direct_games_where_the_ladder_says_otherwise(tmp_path, monkeypatch):
    rungs = [Rung("0", "random", 0), Rung("1", "lookahead", 300), Rung("2", "perfect", 600)]
    monkeypatch.setattr(
        experiment, "find_ladder", lambda game: Ladder("T-1", "TicTacToe", 2, rungs)
    )
    true_scores = contest.Climb._scores

    def scores(climb, duels, agent, rung):
        """This ladder flatters weak learners."""
        return [
            1 - score if "seed" in agent else score
            for score in true_scores(climb, duels, agent, rung)
        ]

    monkeypatch.setattr(contest.Climb, "_scores", scores)
    learners = {"weak": becomes("random"), "strong": becomes("perfect")}
    found = compare("TicTacToe", tmp_path, learners=learners, seeds=3, **QUICK | {"games": 10})
    assert found["weak, seed 0 #2"].elo > found["strong, seed 0 #2"].elo
    assert found.lead("strong", "weak").low > 0 and "strong is stronger than weak" in str(found)
    assert str(found).index("  strong  ") < str(found).index("  weak  ")


def test_four_players_sit_abab_as_often_as_aabb(tmp_path, monkeypatch):
    monkeypatch.setattr(contest, "baselines_of", lambda game: ["random", "lookahead"])
    learners = {"a": becomes("greedy"), "b": becomes("random")}
    options = QUICK | {"seeds": 3, "checkpoints": 1, "games": 12}
    found = compare("Blokus:size=7,players=4,pieces=9", tmp_path, learners=learners, **options)
    direct = [p for p in found.games if set(p.agents) == {"a, seed 0 #1", "b, seed 1 #1"}]
    seatings = Counter("".join(name[0] for name in played.agents) for played in direct)
    assert seatings == {"aabb": 2, "abba": 2, "bbaa": 2, "baab": 2, "abab": 4, "baba": 4}
    assert len({(played.agents, played.moves[: played.opening]) for played in direct}) > 12
    assert found.lead("a", "b").low > 0


def test_by_default_a_verdict_rests_on_200_games_or_more(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "default_games", lambda game: 2)
    learners = {"a": becomes("greedy"), "b": becomes("random")}
    compare("TicTacToe", tmp_path, learners=learners, seeds=2, **QUICK | {"games": None})
    leads = json.loads((tmp_path / "comparison.json").read_text())["leads"]
    assert (leads[0]["first"], leads[0]["second"], leads[0]["games"]) == ("a", "b", 200)


def test_a_checkpoint_is_rated_as_rate_rates_it_and_a_folder_keeps_its_scale(tmp_path, monkeypatch):
    run = partial(
        compare, "Blokus-7x7", learners={"mine": becomes("greedy")}, **QUICK | {"games": 16}
    )
    monkeypatch.setattr(contest, "baselines_of", lambda game: ["random", "lookahead"])
    monkeypatch.setattr(contest.Contest, "_positions", [])
    found = run(tmp_path / "on")
    line = found["mine, seed 0 #2"]
    alone = rate("Blokus-7x7", "greedy", margin=42, workers=0)
    assert line.elo_high - line.elo <= 42 and abs(line.elo - alone.elo) < 60
    assert found.ladder == "Blokus-7x7-1" and found["random"].elo == 0
    assert run(tmp_path / "on").curves() == found.curves()
    with monkeypatch.context() as patch:
        patch.setattr(experiment, "find_ladder", lambda game: None)
        run(tmp_path / "off")
    assert run(tmp_path / "off").ladder is None
    monkeypatch.setattr(experiment, "ladders", list)
    with pytest.raises(BoardgymError, match="not installed"):
        run(tmp_path / "on")


class FailsLate:
    def act(self, state):
        if len(state.history) >= 4:
            raise IndexError("a bug of mine")
        return state.legal_actions()[0]


def test_forfeits_stand_beside_the_verdict_and_a_failure_costs_only_the_mistakes(tmp_path):
    def buggy(game, seed):
        yield FailsLate(), 20

    learners = {"base": becomes("perfect"), "idea": buggy}
    found = compare("TicTacToe", tmp_path, learners=learners, seeds=2, **QUICK | {"games": 6})
    lost = [played.agents[played.forfeit.seat] for played in found.games if played.forfeit]
    assert found.forfeits == {"idea": len(lost)} and lost
    assert " of these 24 games, which count as losses" in found.remarks.verdicts[-1]
    assert [row["mistake_rate"] for row in found.curves()] == [0, 0, None, None]
    files = ("comparison.json", "leaderboard.json", "leaderboard.md", "report.html")
    for text in (str(found), found._repr_markdown_(), *((tmp_path / f).read_text() for f in files)):
        assert "idea forfeited" in text and "were not counted" in text
    with pytest.warns(UserWarning, match="idea forfeited"):
        found.lead("base", "idea")
