import json
import shutil
from collections import Counter

import pytest

from boardgym import BoardgymError, load_tournament, match, round_robin
from boardgym_agents import weights
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import save_arrays
from stored_samples import SAMPLES
from support import TESTS, lines_in

STORED = TESTS / "data/stored/0.2"


def play(agents, out=None, game="ConnectFour", games=4, **options):
    """A string of agents, such as "abc", stands for random agents with those letters as names."""
    agents = dict.fromkeys(agents, "random") if isinstance(agents, str) else agents
    return round_robin(game, agents, games=games, workers=0, out=out, **options)


def by_table(result):
    return Counter("".join(sorted(played.agents)) for played in result.games)


def moves(result):
    return [(played.index, played.agents, played.moves) for played in result.games]


def test_more_agents_in_any_order_play_only_what_is_missing(tmp_path):
    before = play({"a": "random", "b": "greedy"}, tmp_path)
    field = {"c": "minimax:depth=4", "b": "greedy", "a": "random"}
    grown = play(field, tmp_path)
    assert grown.games[:4] == before.games and by_table(grown) == {"ab": 4, "ac": 4, "bc": 4}
    assert [line.agent for line in grown] == ["c", "b", "a"]
    assert play(dict(reversed(field.items())), tmp_path).games == grown.games
    assert load_tournament(tmp_path).to_dict() == grown.to_dict()


def test_more_games_give_those_of_a_fresh_tournament_and_fewer_lose_none(tmp_path):
    play("abc", tmp_path)
    grown = play("cab", tmp_path, games=10)
    assert moves(grown) == moves(play("abc", games=10))
    assert play("ab", tmp_path, games=2).games == grown.games


def test_agents_that_are_left_out_keep_their_games_and_play_no_more(tmp_path):
    play("abc", tmp_path)
    assert by_table(play("db", tmp_path)) == {"ab": 4, "ac": 4, "bc": 4, "bd": 4}
    assert set(by_table(play("abcd", tmp_path, games=6)).values()) == {6}
    assert lines_in(tmp_path / "games.jsonl") == 36


def test_growth_that_is_cut_short_resumes_to_the_same_games(tmp_path):
    play("ab", tmp_path)
    whole = play("bca", tmp_path, games=8)
    log = tmp_path / "games.jsonl"
    log.write_text("".join(log.read_text().splitlines(keepends=True)[1:18:3]))
    assert moves(play("abc", tmp_path, games=8)) == moves(whole)
    openings = {(frozenset(played.agents), played.moves[:4]) for played in whole.games}
    assert len(openings) == len(whole.games) / 2


def test_a_block_is_finished_with_the_opening_that_it_began_with(tmp_path):
    play("ab", tmp_path, games=2)
    line = json.loads((log := tmp_path / "games.jsonl").read_text().splitlines()[0])
    log.write_text(json.dumps(line | {"opening": 5}) + "\n")
    assert [played.opening for played in play("ab", tmp_path, games=2).games] == [5, 5]


def test_only_the_listed_pairs_meet_and_a_longer_list_keeps_their_games(tmp_path):
    before = play("abc", tmp_path, pairs=[("c", "a"), ("b", "c")])
    grown = play("cab", tmp_path, pairs=[("a", "c"), ("c", "a"), ("c", "b")])
    assert by_table(grown) == {"ac": 8, "bc": 4} and grown.games[:8] == before.games
    assert by_table(play("abc", game="Blokus-20x20", pairs=[("a", "c")])) == {"aacc": 4}


def test_a_gauntlet_plays_only_the_newcomers_games(tmp_path):
    result = play("abc", tmp_path, gauntlet="b")
    assert by_table(result) == {"ab": 4, "bc": 4} and result["a"].nash is None
    assert by_table(play("dabc", tmp_path, gauntlet="d")).keys() == {"ab", "bc", "ad", "bd", "cd"}
    assert play("abcd", tmp_path)["a"].nash is not None
    for tables, count in ((None, 10), (2, 2)):
        found = by_table(play("abcdef", game="Blokus-20x20", gauntlet="e", tables=tables))
        assert len(found) == count and all("e" in table for table in found)
        assert set("".join(found)) == set("abcdef")


def test_a_sample_of_tables_keeps_its_tables_and_links_newcomers(tmp_path):
    before = by_table(play("abcdefgh", tmp_path, games=2, tables=12))
    grown = play("yzabcdefgh", tmp_path, games=2, tables=12)
    added = by_table(grown) - before
    assert all(table[1] in "yz" for table in added) and set(by_table(grown).values()) == {2}
    assert grown["y"].games == grown["z"].games == 6
    assert play("abcdefghzy", tmp_path, games=2, tables=12).games == grown.games


def test_four_player_folders_grow(tmp_path):
    for agents in ("ab", "cba", "abcde"):
        result = play(agents, tmp_path, "Blokus-20x20")
    tables = by_table(result)
    assert len(tables) == 1 + 3 + 5 and set(tables.values()) == {4}


def test_the_anchor_is_stored_and_may_change(tmp_path):
    for anchor in ("a", "c"):
        result = play("abc", tmp_path, anchor=anchor)
        assert result[anchor].elo == 0 == load_tournament(tmp_path)[anchor].elo_high
    assert play("ab", tmp_path, anchor="c")["c"].elo_low == 0
    assert sum(line.elo for line in play("abc", tmp_path)) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("agents", "options", "message"),
    [
        ({"a": "greedy", "b": "random"}, {}, "spec was 'random', now 'greedy'.*label="),
        ("cd", {}, "Name one of them too"),
        ("abc", {"openings": "balanced"}, "openings was 'random'"),
        ("abc", {"anchor": "z"}, "Unknown anchor 'z'"),
        ("abc", {"gauntlet": "z"}, "Unknown gauntlet 'z'"),
        ("abc", {"pairs": [("a", "z")]}, "Unknown agent 'z'"),
        ("abc", {"pairs": ("a", "b")}, "pairs must be like"),
        ("abc", {"pairs": [("a", "b")], "gauntlet": "a"}, "Leave out tables and gauntlet"),
    ],
)
def test_what_would_spoil_a_folder_is_refused_and_changes_nothing(
    tmp_path, agents, options, message
):
    play("ab", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    with pytest.raises(BoardgymError, match=message):
        play(agents, tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before


def test_a_folder_of_the_first_release_grows(tmp_path):
    folder = shutil.copytree(SAMPLES / "tournament", tmp_path / "old")
    before = load_tournament(folder).games
    field = {"greedy": "greedy", "Zoë": "random"}
    assert play(field, folder, "Blokus-7x7", 6).games[:4] == before
    grown = play({"new": "lookahead"} | field, folder, "Blokus-7x7", 8)
    assert grown.games[:4] == before and list(by_table(grown).values()) == [8] * 3


def test_improved_shipped_weights_enter_under_another_name(tmp_path, monkeypatch):
    """The sample was made by the first release, whose weights had no identity."""
    folder = shutil.copytree(STORED / "shipped-0.1", tmp_path / "old")
    before = load_tournament(folder)
    better = SAMPLES / "ppo/checkpoints/0001.safetensors"
    monkeypatch.setattr(weights, "shipped", lambda _: {"Blokus-7x7": better})
    grown = play(["ppo", "random"], folder, "Blokus-7x7", 2, anchor="ppo", gauntlet="ppo")
    (new,) = grown.cross_table.keys() - {"ppo", "random"}
    assert new.startswith("ppo (shipped ") and f"Today's weights play as {new}" in str(grown)
    assert grown.games[:2] == before.games and (grown["ppo"].games, grown[new].games) == (2, 2)
    assert play(["random", "ppo"], folder, "Blokus-7x7", 2).games == grown.games


def test_a_run_that_has_trained_on_needs_another_name(tmp_path):
    run = shutil.copytree(SAMPLES / "ppo", tmp_path / "run")
    later = (run / "checkpoints/0001.safetensors").rename(tmp_path / "later")
    agents = {"mine": f"ppo:path={run}", "random": "random"}
    play(agents, tmp_path / "out", "Blokus-7x7", 2)
    later.rename(run / "checkpoints/0001.safetensors")
    with pytest.raises(BoardgymError, match="weights was 'after 0 steps'"):
        play(agents, tmp_path / "out", "Blokus-7x7", 2)


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
@pytest.mark.parametrize("contest", ["tournament", "match"])
def test_other_weights_after_as_many_steps_are_noticed(algorithm, contest, tmp_path):
    net = tmp_path / "net"
    out = tmp_path / "out"
    stored = Checkpoint.load(shutil.copy(SAMPLES / algorithm / "checkpoints/0001.safetensors", net))
    game = stored.record["game"]["name"]
    agents = (f"{algorithm}:path={net}", "random")

    def resume():
        if contest == "match":
            return match(game, *agents, max_games=2, openings="random", workers=0, out=out).games
        return play(agents, out, game, 2).games

    assert resume() == (games := resume())
    save_arrays(net, {name: -array for name, array in stored.weights.items()}, stored.record)
    with pytest.raises(BoardgymError, match="digest was"):
        resume()

    # A folder from before there were digests has only the steps to go by.
    settings = json.loads((path := out / f"{contest}.json").read_text())
    del settings["agents"][0]["digest"]
    path.write_text(json.dumps(settings))
    assert resume() == games


def test_a_stored_folder_that_has_grown_resumes(tmp_path):
    folder = shutil.copytree(STORED / "tournament", tmp_path / "grown")
    before = load_tournament(folder)
    after = play("abc", folder, games=2, gauntlet="c", anchor="a")
    assert before["a"].elo_high == 0 and after.games[:5] == before.games
    assert by_table(after) == {"ab": 2, "ac": 2, "bc": 2}


@pytest.mark.parametrize("key", ["entrants", "games", "tables", "gauntlet", "stages", "anchor"])
def test_damaged_stages_still_work_or_give_a_clear_error(tmp_path, key):
    refused = 0
    for number, odd in enumerate([None, True, -1, 1, 7, 0.5, 10**30, "x", [], [[]], [1, 0], {}]):
        folder = shutil.copytree(STORED / "tournament", tmp_path / str(number))
        settings = json.loads((folder / "tournament.json").read_text())
        target = settings if key in ("stages", "anchor") else settings["stages"][1]
        target[key] = odd
        (folder / "tournament.json").write_text(json.dumps(settings))
        try:
            result = play("abc", folder, games=2)
        except BoardgymError:
            refused += 1
        else:
            assert len(result.games) == 6
    assert refused >= 8
