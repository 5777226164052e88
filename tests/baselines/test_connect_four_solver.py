"""The solver against a plain search over strings, which shares no code with it."""

import pickle
from functools import cache
from itertools import islice, product

import numpy as np
import pytest

from boardgym import BoardgymError, load_game, make_agent
from boardgym_agents.baselines.connect_four import book, search
from boardgym_agents.baselines.connect_four.bitboards import book_key, make_board
from boardgym_agents.baselines.connect_four.search import BitboardSearch
from boardgym_agents.baselines.connect_four.solver import discs
from boardgym_agents.baselines.perfect import is_solvable, solve, solved_positions
from support import after, position

SWAP = str.maketrans("xo", "ox")


def piles_of(state):
    """Return each column as text from the bottom up, with x for the mover and o for the other."""
    marks = {state.to_play: "x", 1 - state.to_play: "o", -1: ""}
    return tuple("".join(map(marks.get, column[::-1])) for column in state.game.board(state).T)


def wins(piles, x):
    """Return whether the mover makes four by playing in column x."""
    y = len(piles[x])
    for dx, dy in ((1, 0), (0, 1), (1, 1), (1, -1)):
        run = 1
        for sign in (1, -1):
            cx = x + sign * dx
            cy = y + sign * dy
            while 0 <= cx < len(piles) and 0 <= cy < len(piles[cx]) and piles[cx][cy] == "x":
                run += 1
                cx += sign * dx
                cy += sign * dy
        if run >= 4:
            return True
    return False


def dropped(piles, x):
    """Return the piles after a move in column x, for the next mover. With None, pass the turn."""
    played = [pile + "x" if column == x else pile for column, pile in enumerate(piles)]
    return tuple(pile.translate(SWAP) for pile in played)


def open_columns(piles, rows):
    return [x for x, pile in enumerate(piles) if len(pile) < rows]


@cache
def plain_value(piles, rows):
    columns = open_columns(piles, rows)
    if any(wins(piles, x) for x in columns):
        return 1
    best = -1 if columns else 0
    for x in columns:
        if best < 1:
            best = max(best, -plain_value(dropped(piles, x), rows))
    return best


def plain_solve(piles, rows):
    values = {
        x: 1 if wins(piles, x) else -plain_value(dropped(piles, x), rows)
        for x in open_columns(piles, rows)
    }
    top = max(values.values())
    return top, [x for x in values if values[x] == top]


@cache
def endgames(rows, columns, count=60):
    """Positions with 1 to 12 empty cells, from games in which nobody takes a win."""
    rng = np.random.default_rng(0)
    found = []
    while len(found) < count:
        state = load_game("ConnectFour", rows=rows, columns=columns).new_state()
        piles = ("",) * columns
        for _ in range(rows * columns - 12 + len(found) % 12):
            quiet = [x for x in open_columns(piles, rows) if not wins(piles, x)]
            if not quiet:
                break
            forced = [x for x in quiet if wins(dropped(piles, None), x)]
            options = forced or quiet
            x = options[rng.integers(len(options))]
            state.play(x)
            piles = dropped(piles, x)
        else:
            found.append(state)
    return found


SIZES = [(6, 7), (5, 7), (4, 8), (9, 4), (5, 5)]


@pytest.mark.parametrize(("rows", "columns"), SIZES)
def test_endgames_have_the_values_and_best_moves_of_a_plain_search(rows, columns):
    for state in endgames(rows, columns):
        for turned in (state, state.with_turn(1 - state.to_play)):
            assert solve(turned) == plain_solve(piles_of(turned), rows), turned


def test_a_crowded_table_changes_no_value():
    crowded = BitboardSearch(make_board(6, 7), table_bits=2)
    for state in endgames(6, 7):
        assert crowded.value(*discs(state)) == plain_value(piles_of(state), 6)


def has_four(piles):
    return any(
        wins(tuple(p[:y] if at == x else p for at, p in enumerate(side)), x)
        for side in (piles, dropped(piles, None))
        for x, pile in enumerate(side)
        for y in range(len(pile))
        if pile[y] == "x"
    )


@pytest.mark.parametrize(("rows", "columns"), [(6, 7), (9, 4)])
def test_the_table_tells_apart_positions_that_differ_in_one_disc(rows, columns):
    differing = 0
    for state in endgames(rows, columns):
        piles = piles_of(state)
        mover, opponent = discs(state)
        for x, depth in product(range(columns), (1, 2)):
            y = len(piles[x]) - depth
            if y < 0:
                continue
            pile = piles[x][:y] + piles[x][y].translate(SWAP) + piles[x][y + 1 :]
            twin = (*piles[:x], pile, *piles[x + 1 :])
            cell = 1 << (x * (rows + 1) + y)
            if not has_four(twin):
                one_bucket = BitboardSearch(make_board(rows, columns), table_bits=1)
                first = one_bucket.value(mover, opponent)
                assert one_bucket.value(mover ^ cell, opponent ^ cell) == plain_value(twin, rows)
                differing += first != plain_value(twin, rows)
    assert differing


@pytest.mark.parametrize(
    ("rows", "columns", "value"), [(4, 4, 0), (5, 5, 0), (4, 6, -1), (5, 6, 0), (4, 7, 0)]
)
def test_small_boards_have_their_known_values(rows, columns, value):
    state = load_game("ConnectFour", rows=rows, columns=columns).new_state()
    assert make_agent("perfect").value(state) == value


def test_only_the_middle_column_wins_and_only_its_neighbours_draw():
    values = [-make_agent("perfect").value(position("ConnectFour", move)) for move in "1234567"]
    assert values == [-1, -1, 0, 1, 0, -1, -1]


def test_searching_past_the_book_agrees_with_it():
    searcher = BitboardSearch(book.SHIPPED_BOARD, 18)
    perfect = make_agent("perfect")
    for moves in ("4 4 4 4 4 3 3", "4 4 5 3 3 5 4", "3 4 4 3 5 5 2", "4 3 4 4 2 5 6"):
        state = position("ConnectFour", moves)
        assert perfect.value(state) == searcher.value(*discs(state))


def test_the_book_is_complete():
    shipped = book.read_book(book.SHIPPED, book.SHIPPED_BOARD)
    assert list(book.fill_book(BitboardSearch(book.SHIPPED_BOARD, 4), shipped, plies=7)) == []


def test_a_book_that_is_stopped_and_resumed_holds_the_true_values(tmp_path):
    board = make_board(2, 6)
    path = tmp_path / "book.npz"
    part = {}
    list(islice(book.fill_book(BitboardSearch(board, 10), part, plies=7), 50))
    book.write_book(path, board, part)
    whole = book.read_book(path, board)
    assert whole == part
    left = list(book.fill_book(BitboardSearch(board, 10), whole, plies=7))
    assert left == list(range(len(whole) - 51, -1, -1))
    for moves in ("", "6", "3 3 4", "3 3 4 4", "1 1 2 2 3 3", "2 2 3 3 4", "2 2 3 3 6 6 4"):
        state = position("ConnectFour:rows=2,columns=6", moves)
        assert whole[book_key(board, *discs(state))] == plain_value(piles_of(state), 2)


def test_a_book_of_another_size_or_version_or_a_damaged_one_is_refused(tmp_path):
    with pytest.raises(BoardgymError, match="another size"):
        book.read_book(book.SHIPPED, make_board(5, 5))
    np.savez(tmp_path / "later.npz", version=book.VERSION + 1)
    with pytest.raises(BoardgymError, match="Upgrade"):
        book.read_book(tmp_path / "later.npz", book.SHIPPED_BOARD)
    (tmp_path / "cut.npz").write_bytes(book.SHIPPED.read_bytes()[:-100])
    with pytest.raises(BoardgymError, match="damaged"):
        book.read_book(tmp_path / "cut.npz", book.SHIPPED_BOARD)


def test_an_interrupted_search_is_dropped_and_spoils_no_later_one(monkeypatch):
    searcher = BitboardSearch(book.SHIPPED_BOARD, 16)
    one_slice = search._search

    def allow_one_slice(*arguments):
        answer = one_slice(*arguments)
        if answer == search._OPEN:
            raise InterruptedError
        return answer

    monkeypatch.setattr(search, "_search", allow_one_slice)
    with pytest.raises(InterruptedError):
        searcher.value(0, 0)
    for state in endgames(6, 7):
        assert searcher.value(*discs(state)) == plain_value(piles_of(state), 6)


def test_perfect_takes_the_equal_moves_that_leave_the_most_mistakes():
    narrowed = 0
    for state in endgames(6, 7):
        piles = piles_of(state)
        equal = [x for x in open_columns(piles, 6) if wins(piles, x)] or plain_solve(piles, 6)[1]
        children = {x: dropped(piles, x) for x in equal}
        replies = {x: open_columns(children[x], 6) for x in equal}
        if any(wins(piles, x) or not replies[x] for x in equal):
            expected = set(equal)
        else:
            safe = [x for x in equal if not any(wins(children[x], y) for y in replies[x])] or equal
            traps = {x: len(replies[x]) - len(plain_solve(children[x], 6)[1]) for x in safe}
            expected = {x for x in safe if traps[x] == max(traps.values())}
            narrowed += len(expected) < len(safe)
        assert set(make_agent("perfect").act_batch([state] * 30, range(30))) == expected, state
    assert narrowed


def test_a_pickled_agent_carries_no_table():
    agent = make_agent("perfect", seed=0)
    assert agent.act(position("ConnectFour")) == 3
    assert len(pickle.dumps(agent)) < 2000


@pytest.mark.parametrize("options", ["rows=7", "rows=4,columns=9", "connect=5", "rows=5,columns=8"])
def test_boards_that_are_too_large_are_refused(options):
    game = load_game(f"ConnectFour:{options}")
    assert not is_solvable(game)
    with pytest.raises(BoardgymError, match="too large to solve"):
        make_agent("perfect").prepare(game)


def test_a_small_board_with_another_line_length_gets_the_general_search():
    assert solve(position("ConnectFour:rows=3,columns=4,connect=3", "2 2 3")) == (-1, [0, 1, 2, 3])


def test_made_positions_cover_every_stage_and_need_more_than_a_glance():
    game = load_game("ConnectFour:rows=4,columns=6")
    made = solved_positions(game, 34, seed=1)
    assert {len(solved.state.history) for solved in made} >= set(range(2, 19))
    boards = [piles_of(solved.state) for solved in made]
    assert len({min(piles, piles[::-1]) for piles in boards}) == 34
    for state, _, best in made:
        children = [piles_of(after(state, x)) for x in set(state.legal_actions()) - best]
        assert any(not any(wins(c, x) for x in open_columns(c, 4)) for c in children)
    again = solved_positions(game, 5, seed=1)
    assert [s.state.history for s in again] == [s.state.history for s in made[:5]]
