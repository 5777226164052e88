import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

from boardgym import BoardgymError, load_game
from boardgym.records import read_records, write_record

SIDES = [(0, 1), (1, 0), (0, -1), (-1, 0)]
CORNERS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


def around(cells, steps):
    return {(row + down, column + across) for row, column in cells for down, across in steps}


def kind(cells):
    """Return a value that is the same for all orientations and positions of one piece."""
    images = []
    for _ in range(4):
        cells = [(column, -row) for row, column in cells]
        for image in (cells, [(row, -column) for row, column in cells]):
            top, left = map(min, zip(*image))
            images.append(sorted((row - top, column - left) for row, column in image))
    return tuple(min(images))


def plain_moves(size, pieces, start, movers_pieces, placed):
    """Return the legal moves by growing every polyomino from the open corners, with no table."""
    cells = set().union(*movers_pieces)
    taken = set().union(*placed)
    board = {(row, column) for row in range(size) for column in range(size)}
    free = board - taken - around(cells, SIDES)
    used = set(map(kind, movers_pieces))
    corners = around(cells, CORNERS) if movers_pieces else {start}
    level = {frozenset([cell]) for cell in free & corners}
    found = level
    for _ in range({4: 2, 9: 3, 21: 4}[pieces]):
        level = {part | {cell} for part in level for cell in around(part, SIDES) & free - part}
        found = found | level
    return {piece for piece in found if kind(piece) not in used}


def random_options(seed):
    """Return options for small and large bitboards. Only two kinds are used, to save compiling."""
    rng = random.Random(seed)
    players, pieces, sizes = [(2, 21, (5, 7)), (3, 9, (8, 20))][seed % 2]
    size = rng.randint(*sizes)
    starts = [divmod(cell, size) for cell in rng.sample(range(size**2), players)]
    return {"size": size, "players": players, "pieces": pieces, "starts": starts}


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_a_plain_referee(seed):
    options = random_options(seed)
    rng = random.Random(seed)
    size, players, pieces, starts = options.values()
    game = load_game("Blokus", **options)
    state = game.new_state()
    placed_by = [[] for _ in starts]
    turn = 0
    while True:
        placed = [piece for hand in placed_by for piece in hand]
        order = [(turn + step) % players for step in range(players)]
        for mover in order:
            moves = plain_moves(size, pieces, starts[mover], placed_by[mover], placed)
            if moves:
                break
        else:
            mover = None
        actions = {frozenset(game.action_cells(a)): a for a in state.legal_actions().tolist()}
        assert (state.to_play, actions.keys()) == (mover, moves)
        if mover is None:
            break
        piece = rng.choice(sorted(moves, key=sorted))
        placed_by[mover].append(piece)
        state.play(actions[piece])
        turn = mover + 1
    assert state.scores().tolist() == [sum(map(len, hand)) for hand in placed_by]
    for seat, hand in enumerate(placed_by):
        assert set(map(tuple, np.argwhere(game.board(state) == seat))) == set().union(*hand)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"size": 6, "players": 2}, 4),
        ({"size": 5, "players": 2, "starts": "a3-e3"}, 4),
        ({"size": 7, "players": 2, "starts": "a7-g7"}, 2),
        ({"size": 7, "players": 2, "starts": "a7-f2"}, 2),
        ({"size": 9, "players": 3, "pieces": 9}, 1),
        ({"size": 9, "players": 3, "pieces": 9, "starts": "a9-e5-i1"}, 2),
    ],
)
def test_symmetries_follow_from_the_start_cells(options, count):
    game = load_game("Blokus", **options)
    rng = np.random.default_rng(0)
    assert len(game.symmetries) == count
    for symmetry in game.symmetries:
        state = game.new_state()
        image = game.new_state(to_play=symmetry.seats[0])
        while not state.is_terminal:
            assert image.to_play == symmetry.seats[state.to_play]
            assert np.array_equal(
                symmetry.map_observation(state.observation()), image.observation()
            )
            action = rng.choice(state.legal_actions())
            state.play(action)
            image.play(symmetry.actions[action])
        assert image.is_terminal


def test_another_size_compiles_nothing_new():
    small, large = (load_game("Blokus", size=n, players=3, pieces=9).compiled for n in (8, 17))
    assert small.table["play"] == large.table["play"]


def test_a_custom_board_is_stored_with_every_option_and_differs_from_a_named_board(tmp_path):
    game = load_game("Blokus", size=7, players=2, starts=[(1, 1), (5, 5)])
    assert game.spec == "Blokus:size=7,players=2,pieces=21,starts=b6-f2,bonus=false"
    assert load_game(game.spec) == pickle.loads(pickle.dumps(game)) == game
    assert load_game("Blokus", size=7, players=2, pieces=9) != load_game("Blokus-7x7")
    assert load_game(load_game("Blokus", size=5, players=2), size=6).start_cells[1] == (5, 5)
    state = game.new_state()
    state.play(state.legal_actions()[-1])
    write_record(tmp_path / "game.txt", state)
    (record,) = read_records(tmp_path / "game.txt")
    assert record.game == game and record.state.history == state.history
    with pytest.raises(BoardgymError, match="move list"):
        write_record(tmp_path / "game.blksgf", state)


def test_only_small_boards_are_solved():
    from boardgym_agents.baselines.perfect import is_solvable

    assert is_solvable(load_game("Blokus", size=7, players=2))
    assert not is_solvable(load_game("Blokus", size=8, players=2, pieces=9))


def test_a_custom_board_is_an_environment():
    env = gym.make("boardgym/Blokus-v0", size=10, players=3, pieces=9)
    observation, info = env.reset(seed=0)
    assert observation.shape == (10, 10, 9) and info["action_mask"].any()


@pytest.mark.parametrize(
    "options",
    [{"size": 4}, {"players": 5}, {"pieces": 10}, {"starts": "a1-a1-b2-c3"}, {"starts": "z9"},
     {"starts": [(0, 0), (1, 1)]}, {"starts": 3}, {"players": 2, "starts": [(0, 0), (20, 0)]}],
)  # fmt: skip
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(BoardgymError, match=[*options][-1]):
        load_game("Blokus", **options)
