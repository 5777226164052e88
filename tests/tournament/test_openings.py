import hashlib
from collections import Counter
from functools import cache

import pytest

from boardgym import BoardgymError, load_game, match, round_robin
from boardgym.tournament.openings import balanced, choose_openings
from support import SAVED_AS, after, position
from toy_games import DRAW, LOSS, WIN, TreeGame


def first(count, game, moves=None, seed=0):
    """Return the first `count` balanced openings."""
    book = choose_openings(load_game(game), "balanced", moves, seed)
    return [book.draw(0, round_, 0).actions for round_ in range(count)]


@pytest.mark.parametrize(
    ("game", "entrants", "options", "digest"),
    [
        ("ConnectFour", 3, {"games": 6, "seed": 5}, "a66658e8a984"),
        ("ConnectFour", 2, {"games": 40, "opening_moves": 1}, "589cf400b2cc"),
        ("Blokus-7x7", 2, {"games": 20, "opening_moves": 10, "seed": 1}, "37f89097935a"),
        ("ConnectFour", 9, {"games": 4, "tables": 11, "seed": 2}, "fe89ee37e7dd"),
        ("Blokus-20x20", 3, {"games": 8}, "b0027d27f3c6"),
        ("Blokus-20x20", 7, {"games": 8, "tables": 3, "seed": 3}, "d3cba6767190"),
    ],
)
def test_a_seed_gives_the_games_that_it_gave_in_the_first_release(game, entrants, options, digest):
    agents = dict.fromkeys(map(str, range(entrants)), "random")
    result = round_robin(game, agents, workers=0, **options)
    games = [(played.index, played.block, played.agents, played.moves) for played in result.games]
    assert hashlib.sha256(repr(games).encode()).hexdigest()[:12] == digest


def test_with_a_solver_they_are_the_drawn_positions_and_repeat_only_when_all_are_used():
    game = load_game("TicTacToe")

    @cache
    def value(movers, other):
        lines = ["012", "345", "678", "036", "147", "258", "048", "246"]
        if any(other >= set(map(int, line)) for line in lines):
            return -1
        return max((-value(other, movers | {a}) for a in set(range(9)) - movers - other), default=0)

    pairs = [(a, b) for a in range(9) for b in range(9) if a != b]
    drawn = [(a, b) for a, b in pairs if value(frozenset([a]), frozenset([b])) == 0]
    found = first(2 * len(drawn), game)
    assert sorted(found[: len(drawn)]) == drawn and found[len(drawn) :] == found[: len(drawn)]
    assert found != first(2 * len(drawn), game, seed=1)


def test_a_game_without_draws_still_gets_openings():
    game = TreeGame((0, [(1, [WIN, LOSS]), (1, [WIN, WIN])]))
    assert set(first(4, game, moves=1)) <= {(0,), (1,)}
    assert first(3, TreeGame((0, [(1, [WIN, LOSS]), (1, [WIN, DRAW])])), moves=1) == [(1,)] * 3


def test_a_quick_search_leaves_out_positions_with_a_win_at_hand():
    game = load_game("ConnectFour:rows=5,columns=9")

    def wins_at_hand(kind):
        book = choose_openings(game, kind, 14, 0)
        count = 0
        for round_ in range(60):
            state = book.draw(0, round_, round_).state(game)
            count += any(after(state, action).is_terminal for action in state.legal_actions())
        return count

    assert wins_at_hand("balanced") == 0 and wins_at_hand("random") > 10


def test_a_search_judges_every_seat():
    game = load_game("Go-9x9")
    handicap = game.new_state({0: ["C3", "G7", "C7", "G3", "E5", "E3", "E7"]}, to_play=1)
    states = [handicap, position(game, "E5 C3")]
    assert next(balanced(game, lambda: iter(states), 0)) is states[1]
    assert next(balanced(game, lambda: iter(states[:1]), 0)) is handicap


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_files_openings_are_each_played_once_from_each_seat(tmp_path, save):
    path = tmp_path / "openings.txt"
    path.write_bytes(save("# Mine\n4453\n 1 2, 3  # Spaces too\n3 2 1\n7\n"))
    result = round_robin("ConnectFour", ["random", "greedy"], games=6, workers=0, openings=path)
    played = Counter("".join(game.moves[: game.opening]) for game in result.games)
    assert played == {"4453": 2, "123": 2, "7": 2}


def test_a_folder_knows_its_file_by_the_openings_in_it(tmp_path):
    def play(name, text):
        (tmp_path / name).write_text(text)
        options = {"workers": 0, "max_games": 4, "out": tmp_path / "out"}
        return match("Go-9x9", "random", "random", openings=str(tmp_path / name), **options)

    assert play("a.txt", "E5 C3\nD4\n") == play("b.txt", "d4\ne5 c3\n")
    with pytest.raises(BoardgymError, match="openings was 'file "):
        play("a.txt", "E5\n")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("44\n48\n", {}, "line 2: move 2: '8' is not a move"),
        ("1111111\n", {}, "line 1: move 7: 1 is illegal"),
        ("1212121\n", {}, "line 1: the game is over"),
        ("# None\n\n", {}, "holds no openings"),
        ("4\n" * 100_001, {}, "over 100,000 openings"),
        ("4\n", {"opening_moves": 0}, "opening_moves must"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_refused(tmp_path, text, options, message):
    (path := tmp_path / "openings.txt").write_text(text)
    with pytest.raises(BoardgymError, match=message):
        round_robin("ConnectFour", openings=path, **options)
