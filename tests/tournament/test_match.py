import json
import shutil
from collections import Counter

import pytest

import bots
from boardgym import BoardgymError, load_tournament, match, round_robin
from boardgym.cli import main
from boardgym.tournament import matches
from support import TESTS, lines_in

STORED = TESTS / "data/stored/0.2/match"
QUICK = {"openings": "random", "workers": 0}


def outcome(result):
    games = [(played.index, played.agents, played.moves) for played in result.games]
    return result.verdict, result.elo, result.elo_low, result.elo_high, games


def test_it_names_the_stronger_agent_whichever_comes_first():
    ahead = match("ConnectFour", "greedy", "random", **QUICK)
    behind = match("ConnectFour", "random", "greedy", **QUICK)
    assert (ahead.verdict, behind.verdict) == ("first", "second")
    assert 0 < ahead.elo_low < ahead.elo < ahead.elo_high
    assert behind.elo_low < behind.elo < behind.elo_high < 0
    for result in (ahead, behind):
        least, most = sorted([abs(result.elo_low), abs(result.elo_high)])
        amount = f"{int(least)} Elo or more" if most > 1e9 else f"{abs(result.elo):.0f} Elo ("
        assert str(result).startswith(f"greedy is stronger than random by {amount}")
        assert "two players, not two training methods" in str(result)
        assert "a move against" in str(result) and f"after {len(result.games)} games" in str(result)
    for game, twin in zip(ahead.games[::2], ahead.games[1::2], strict=True):
        assert game.agents == twin.agents[::-1] and game.moves[:4] == twin.moves[:4]


def test_the_sentence_gives_the_winners_time_first():
    result = match("ConnectFour", bots.Dawdler(), "minimax:depth=2", **QUICK)
    assert result.verdict == "second" and result.seconds_per_move[0] >= 0.002
    winner, _, loser = str(result).partition(", at ")[2].partition(" a move against ")
    assert (
        loser.startswith(f"{result.seconds_per_move[0] * 1000:.1f} ms") and winner not in loser[:8]
    )


def test_equals_are_even_and_too_few_games_decide_nothing():
    even = match("ConnectFour", "random", "random", margin=100, **QUICK)
    assert even.verdict == "even" and -100 <= even.elo_low < even.elo_high <= 100
    assert "is even with" in str(even) and "to within 100 Elo" in str(even)
    short = match("ConnectFour", "random", "random", max_games=11, **QUICK)
    assert (short.verdict, len(short.games)) == ("undecided", 10) and "undecided" in str(short)


def test_the_verdict_does_not_depend_on_the_workers_or_on_which_games_end_first():
    agents = "mcts:simulations=30", bots.Batched()  # Batches end in the order of their lengths.
    here, there = (match("ConnectFour", *agents, openings="random", workers=n) for n in (0, 2))
    assert outcome(here) == outcome(there)
    assert [played.index for played in here.games] == list(range(len(here.games)))
    pairs = list(matches._in_pairs(here.games[:0:-1] + here.games[:1], 2))
    assert [played for pair in pairs for played in pair] == here.games


def test_four_seats_are_shared_equally():
    result = match("Blokus-20x20", "random", "greedy", **QUICK)
    seats = Counter(seat for played in result.games for seat in enumerate(played.agents))
    assert result.verdict == "second" and set(seats.values()) == {len(result.games) / 2}
    assert all(played.agents.count("random") == 2 for played in result.games)


def test_repeating_the_same_games_decides_nothing():
    class Last:
        def act(self, state):
            return state.legal_actions()[-1]

    for rival in (bots.Faulty("resign"), Last()):
        result = match("ConnectFour", bots.First(), rival, opening_moves=0, **QUICK)
        assert result.verdict == "undecided" and result.elo_low < -500
        assert result.repeats == len(result.games) - 2 == 50 and "did not count" in str(result)


def test_forfeits_lose_and_are_reported():
    result = match("ConnectFour", "bots.Faulty:how=raise", "random", opening_moves=1, **QUICK)
    assert result.to_dict()["forfeits"] == [len(result.games), 0]
    assert result.verdict == "second" and result.to_dict()["elo_low"] is None
    assert "or more" in str(result) and f"forfeited {len(result.games)} of" in str(result)


def test_it_resumes_and_plays_nothing_once_decided(tmp_path):
    def play(**options):
        return match("ConnectFour", "greedy", "lookahead", out=tmp_path, **QUICK | options)

    whole = match("ConnectFour", "greedy", "lookahead", **QUICK)
    log = tmp_path / "games.jsonl"
    assert play(max_games=10).verdict == "undecided"
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(lines[:3] + lines[6:]) + '{"index": 3, "cut')
    resumed = play()
    assert outcome(resumed) == outcome(whole) and whole.verdict == "first"
    before = log.read_text()
    assert play() == resumed and log.read_text() == before
    assert load_tournament(tmp_path).games == resumed.games
    assert json.loads((tmp_path / "verdict.json").read_text())["summary"] in str(resumed)
    assert f"Played {len(whole.games) - 7} games now, and reused 7" in str(resumed)
    assert len(play(max_games=6).games) == 6 and lines_in(log) == len(whole.games)
    with pytest.raises(BoardgymError, match=r"margin was 20\.0, now 5\.0"):
        play(margin=5)
    with pytest.raises(BoardgymError, match="already holds other files"):
        round_robin("ConnectFour", ["greedy", "lookahead"], workers=0, out=tmp_path)


def test_a_stored_match_resumes(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "match")
    before = load_tournament(folder).games
    result = match("ConnectFour", "greedy", "random", out=folder, **QUICK)
    assert result.verdict == "first" and result.games[:4] == before
    assert json.loads((STORED / "verdict.json").read_text()).keys() <= result.to_dict().keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 0}, "margin must be"),
        ({"error": 5}, "error must be"),
        ({"error": float("nan")}, "error must be"),
        ({"max_games": 1}, "max_games must be"),
        ({"openings": "balance"}, "random, balanced or a file"),
        ({"openings": None}, "random, balanced or a file"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(BoardgymError, match=message):
        match("ConnectFour", "random", "greedy", out=tmp_path / "out", **QUICK | options)
    assert not (tmp_path / "out").exists()


def test_the_command_prints_the_verdict(capsys):
    flags = "--workers 0 --openings random --margin 30 --error 0.01 --max-games 90 --seed 2"
    with pytest.raises(SystemExit, match="0"):
        main(["match", "ConnectFour", "random", "greedy", *flags.split(), "--format", "json"])
    found = json.loads(capsys.readouterr().out)
    options = {"margin": 30, "error": 0.01, "max_games": 90, "seed": 2}
    same = match("ConnectFour", "random", "greedy", **QUICK | options)
    assert (found["elo_high"], found["games"]) == (same.elo_high, len(same.games))
    assert "99% interval" in found["summary"]


@pytest.mark.parametrize(("game", "seat"), [("ConnectFour", 0), ("Blokus-20x20", 2)])
def test_the_first_agent_keeps_its_seat_and_each_game_has_its_own_opening(game, seat):
    result = match(game, "random:label=a", "random:label=b", seat=seat, max_games=7, **QUICK)
    assert len({played.moves[: played.opening] for played in result.games}) == 7
    assert all(p.agents[seat] == "a" and p.agents.count("a") == 1 for p in result.games)
    assert result.seat == seat and f"a kept seat {seat}" in str(result)


def test_with_a_seat_the_verdict_is_that_seats():
    game = "Blokus:size=6,players=2"
    start = {"opening_moves": 0, **QUICK}
    verdicts = [match(game, "perfect", "perfect", seat=s, **start).verdict for s in (0, 1)]
    assert verdicts == ["first", "second"]


def test_a_match_in_one_seat_resumes_only_in_that_seat(tmp_path):
    agents = "ConnectFour", "random", "lookahead"
    match(*agents, seat=1, max_games=5, out=tmp_path, **QUICK)
    resumed = match(*agents, seat=1, out=tmp_path, **QUICK)
    assert resumed.reused >= 5 and outcome(resumed) == outcome(match(*agents, seat=1, **QUICK))
    for seat in (0, None):
        with pytest.raises(BoardgymError, match="seat was 1"):
            match(*agents, seat=seat, out=tmp_path, **QUICK)
    with pytest.raises(BoardgymError, match="seat must be a whole number from 0 to 1"):
        match(*agents, seat=2)
