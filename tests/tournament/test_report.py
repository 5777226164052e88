import dataclasses
import datetime
import json
import re
from contextlib import closing

import numpy as np
import pytest
from browser import CHROMIUM, Browser

import tic_tac_toe
from boardgym import BoardgymError, TournamentResult, load_game, round_robin
from boardgym.tournament import Accuracy, Forfeit, report
from boardgym.tournament.report import write_report
from boardgym.tournament.store import write_leaderboard
from boardgym.tournament.verdicts import Remarks, Unrated
from support import needs

needs_chromium = needs("Chromium", CHROMIUM)


@pytest.fixture(scope="module")
def browser():
    with closing(Browser()) as opened:
        yield opened


def texts(browser, selector):
    return browser.run(f"[...document.querySelectorAll({selector!r})].map((e) => e.textContent)")


def rows(browser, table):
    cells = "(row) => [...row.cells].map((cell) => cell.textContent)"
    return browser.run(f"[...byId({table!r}).rows].slice(1).map({cells})")


def choose(browser, name, value):
    browser.follow(f"byId({name!r}).value = {json.dumps(value)}; byId({name!r}).onchange()")


@needs_chromium
def test_the_page_shows_everything_and_names_are_only_text(browser, tmp_path):
    names = [
        "</script><script>document.body.remove()</script>",
        "<img src=x onerror=alert(1)>",
        "/* script */ <!--",
    ]
    agents = dict.fromkeys(names, "random")
    result = round_robin("Go-9x9", agents, games=2, workers=0, out=tmp_path, title=names[0])
    browser.open(tmp_path / "report.html")
    assert sorted(texts(browser, "#ratings td.name")) == sorted(names)
    assert texts(browser, "h1") == names[:1] and not texts(browser, "img")
    assert re.match(r"\d{4}-\d\d-\d\d", date := texts(browser, "#notes p")[0])
    assert (datetime.date.today() - datetime.date.fromisoformat(date[:10])).days in (0, 1)
    assert len(rows(browser, "list")) == len(result.games)
    assert len(texts(browser, "#cross td[style]")) == 6
    assert re.match(r"Move (\d+) of \1: ", texts(browser, "#caption")[0])
    assert not re.search(r"https?://", (tmp_path / "report.html").read_text())
    choose(browser, "find", names[1])
    assert texts(browser, "#agent-results h3") == names[1:2] and not texts(browser, "img")


@needs_chromium
def test_remarks_show_and_no_column_is_cut_off_at_1280_pixels(browser, tmp_path):
    names = [f"alphazero without search, seed {n} #2" for n in range(22)] + ["W" * 120]
    result = round_robin("ConnectFour", dict.fromkeys(names, "random"), games=2, workers=0)
    rates = dict.fromkeys(names, Accuracy(500, 60, 0.12, 0.101, 0.151))
    result.remarks = Remarks(["<b>Ours</b> wins."], rates, ["#2 is the second checkpoint."])
    write_leaderboard(tmp_path, load_game("ConnectFour"), result)
    hidden = (
        "[...document.querySelectorAll('html, .scroll')].map(e => e.scrollWidth - e.clientWidth)"
    )
    browser.open(tmp_path / "report.html")
    assert browser.run(hidden) == [0, 0, 0, 0]
    assert texts(browser, "td").count("12.0% (10.1-15.1)") == len(names)
    assert {"<b>Ours</b> wins.", "#2 is the second checkpoint."} < set(texts(browser, "p"))
    browser.open(tmp_path / "report.html", width=360)
    choose(browser, "find", names[-1])
    assert browser.run(hidden)[0] == 0


@needs_chromium
def test_a_student_finds_every_game_and_forfeit_and_no_path_shows(browser, tmp_path):
    game = load_game("ConnectFour")
    teachers = "/home/teacher/runs/best"
    agents = dict.fromkeys(["ann", "bo & co", teachers], "random")
    games = round_robin(game, agents, games=20, workers=0).games
    lost = [played for played in games if played.agents[0] == "ann"][-2:]
    forfeit = Forfeit(0, "raised OSError: '/home/teacher/my bots/w.npy'", "ann.py, line 3, in act")
    for played in lost:
        games[played.index] = dataclasses.replace(played, forfeit=forfeit, returns=(-1, 1))
    result = TournamentResult(game.spec, 2, list(agents), games)
    result.remarks = Remarks(unrated={"cy": Unrated("raised NameError: x", "cy.py, line 1")})
    write_leaderboard(tmp_path, game, result)
    browser.open(tmp_path / "report.html")
    assert "teacher" not in browser.run("JSON.stringify([data, facts])")

    choose(browser, "find", "ann")
    found = {name: tuple(map(int, counts)) for _, name, *counts in rows(browser, "opponents")}
    expected = result.by_opponent["ann"]
    assert found == {"bo & co": expected["bo & co"], "…/best": expected[teachers]}
    assert f"Mean points: {result['ann'].score:.1f}"[:-1] in texts(browser, "#agent-results")[0]
    assert texts(browser, "#agent-results pre") == [forfeit.trace]
    assert texts(browser, "#agent-results .failure a") == [str(p.index + 1) for p in lost]
    listed = rows(browser, "list")
    while not browser.run("byId('later').disabled"):
        browser.run("byId('later').click()")
        listed += rows(browser, "list")
    assert [int(row[0]) for row in listed] == [p.index + 1 for p in games if "ann" in p.agents]
    assert [row[2] for row in listed].count("won") == result["ann"].wins

    browser.follow("document.querySelector('#agent-results .failure a').click()")
    assert texts(browser, "#game-title, #fault pre") == [f"Game {lost[0].index + 1}", forfeit.trace]
    choose(browser, "agent", "cy")
    assert texts(browser, "#agent-results pre") == ["cy.py, line 1"] and not rows(browser, "list")


class Mirrored(tic_tac_toe.TicTacToe):
    def board(self, state):
        return np.fliplr(super().board(state))


@needs_chromium
@pytest.mark.parametrize("name", ["ConnectFour", "Blokus-20x20", "Go-5x5", Mirrored])
def test_every_step_shows_the_true_board(name, browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_BATCH_CELLS", 1500)
    game = load_game(name)
    options = {}
    if name == "Go-5x5":
        options["openings"] = tmp_path / "handicap.sgf"
        options["openings"].write_text("(;GM[1]SZ[5]KM[7.5]AB[bb][dd];W[cc])")
    out = tmp_path / "out"
    result = round_robin(game, ["random", "random"], games=8, workers=0, out=out, **options)
    browser.open(out / "report.html")
    browser.run("var drawn; drawBoard = (owners) => (drawn = owners)")
    for played in result.games[-3:]:
        browser.follow(f"location.hash = 'game={played.index + 1}'")
        state = played.start(game)
        boards = [game.board(state).ravel().tolist()]
        for move in played.moves:
            state.play(game.parse_action(move))
            boards.append(game.board(state).ravel().tolist())
        clicks = json.dumps(["first"] + ["next"] * len(played.moves))
        assert browser.run(f"{clicks}.map((id) => (byId(id).click(), drawn))") == boards
        assert browser.run("viewed.steps.slice(1).map((step) => [step.mover, step.move])") == [
            [player, move] for (player, _), move in zip(state.history, played.moves)
        ]


@pytest.mark.parametrize("moves", [("4",) * 7, ("4", "nine")])
def test_a_game_that_cannot_be_replayed_is_named(moves, tmp_path):
    game = load_game("ConnectFour")
    result = round_robin(game, ["random", "random"], games=2, workers=0)
    result.games[1] = dataclasses.replace(result.games[1], moves=moves)
    with pytest.raises(BoardgymError, match="Stored game 2 is damaged"):
        write_leaderboard(tmp_path, game, result)


def test_it_stays_under_5_mb_for_100_000_games(tmp_path):
    game = load_game("Go-19x19")
    played = round_robin(game, ["random", "random"], games=2, workers=0).games[0]
    names = [f"{'long name ' * 50}{number}" for number in range(200)]
    games = [
        dataclasses.replace(played, index=n, block=n // 2, agents=(names[n % 200], names[n % 199]))
        for n in range(100_000)
    ]
    write_report(
        tmp_path / "report.html", game, TournamentResult(game.spec, 2, names, games), [], Remarks()
    )
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
