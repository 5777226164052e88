from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from boardgym.games.go import features as go
from boardgym_agents.networks.encoding import encoding_of
from support import position, random_game


def features(state):
    planes, scalars = encoding_of(state.game).encode(state.observation()[None])
    return planes[0], scalars[0]


def test_connect_four_features_mark_landing_and_winning_cells():
    planes, scalars = features(position("ConnectFour", "1 7 2 7 3"))
    assert np.argwhere(planes[..., 4]).tolist() == [[5, 3]] and not planes[..., 3].any()
    assert planes[..., 2].argmax(0).tolist() == [4, 4, 4, 5, 5, 5, 3] and scalars.tolist() == [0]


@pytest.mark.parametrize("name", ["Blokus-7x7", "Blokus-20x20"])
def test_blokus_features_mark_the_cells_that_legal_moves_cover(name):
    for state in random_game(name, 1)[:-1:3]:
        game = state.game
        planes, scalars = features(state)
        covered = {cell for action in state.legal_actions() for cell in game.action_cells(action)}
        assert set(map(tuple, np.argwhere(planes[..., 3]))) == covered
        assert np.flatnonzero(scalars[: len(game.pieces)]).tolist() == game.hand(
            state, state.to_play
        )


def test_go_features_count_liberties_and_area():
    for state in random_game("Go-9x9", 1)[:-1:7]:
        planes, _ = features(state)
        board = state.game.board(state)
        for side, player in enumerate((state.to_play, 1 - state.to_play)):
            assert np.array_equal(planes[..., 2 + side], state.game.territory(state) == player)
            labels, count = ndimage.label(board == player)
            for chain in (labels == label for label in range(1, count + 1)):
                liberties = (ndimage.binary_dilation(chain) & (board < 0)).sum()
                assert (planes[chain][:, 4 + side : 10 : 2] == (liberties == np.arange(1, 4))).all()


@pytest.mark.parametrize("name", ["Blokus-7x7:bonus=true", "Blokus-20x20"])
def test_blokus_features_mark_the_cells_that_a_player_is_not_cut_off_from(name):
    around = np.ones((3, 3))
    for state in random_game(name, 1)[:-1:3]:
        planes, scalars = features(state)
        players = state.game.num_players
        assert scalars[-1] == state.game.options["bonus"]
        for player, (plane, steps) in product(range(players), [(0, 3), (1, -1)]):
            free = planes[..., 4 * player + 2]
            reach = planes[..., 4 * player + 3]
            expected = ndimage.binary_dilation(reach, around, steps, free)
            assert np.array_equal(planes[..., 4 * players + 1 + 2 * player + plane], expected)


@pytest.mark.parametrize(
    ("game", "moves", "head_start", "parity"),
    [
        ("Go-9x9", "", -7.5, -1),
        ("Go-9x9", "E5", 7.5, 1),
        ("Go-9x9:komi=7", "E5", 7, 0),
        ("Go-9x9:komi=-14.5", "", 14.5, -1),
        ("Go-6x6:komi=0.5", "C3", 0.5, 1),
        ("Go-9x9:komi=500", "E5", 63.5, 0),
    ],
)
def test_go_features_give_the_komi_from_the_movers_side(game, moves, head_start, parity):
    state = position(game, moves)
    scalars = features(state)[1]
    usual_scale = (state.game.size**2 + 7.5) / 5
    assert scalars[go.KOMI] == pytest.approx(head_start / usual_scale)
    assert scalars[go.KOMI_PARITY] == parity


class PlainBoard(dict):
    """Maps each point to the side that has a stone there, 0 or 1, or to None."""

    def near(self, point):
        row, column = point
        around = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
        return [other for other in around if other in self]

    def chain(self, point):
        stones = [point]
        for stone in stones:
            stones += [p for p in self.near(stone) if self[p] == self[point] and p not in stones]
        return stones

    def liberties(self, point):
        return {p for stone in self.chain(point) for p in self.near(stone) if self[p] is None}

    def after(self, point, side):
        board = PlainBoard(self | {point: side})
        for other in board.near(point):
            if board[other] == 1 - side and not board.liberties(other):
                board.update(dict.fromkeys(board.chain(other)))
        return board

    def is_caught(self, prey, budget):
        """Read every line. Each move pops from `budget`, which raises an IndexError when empty."""
        side = self[prey]
        hunters = [p for stone in self.chain(prey) for p in self.near(stone) if self[p] == 1 - side]
        moves = self.liberties(prey).union(
            *(liberties for liberties in map(self.liberties, hunters) if len(liberties) == 1)
        )
        caught = True
        for move in moves:
            budget.pop()
            board = self.after(move, side)
            count = len(board.liberties(prey)) if board.liberties(move) else 0
            caught &= count < 2 or (count == 2 and bool(board.catching_moves(prey, budget)))
        return caught

    def catching_moves(self, prey, budget):
        found = []
        for move in self.liberties(prey):
            budget.pop()
            board = self.after(move, 1 - self[prey])
            if (
                board.liberties(move)
                and len(board.liberties(prey)) == 1
                and board.is_caught(prey, budget)
            ):
                found.append(move)
        return found


def plain_tactics(planes):
    size = len(planes)
    owners = {p: int(planes[p][1]) if planes[p][:2].any() else None for p in np.ndindex(size, size)}
    board = PlainBoard(owners)
    marks = np.zeros((size, size, 6), np.int8)
    for point, side in owners.items():
        if side is None:
            marks[point][4:] = [
                len(board.after(point, mover).liberties(point)) < 2 for mover in (0, 1)
            ]
        elif len(board.liberties(point)) == 1:
            marks[point][side] = board.is_caught(point, [0] * 100)
        elif len(board.liberties(point)) == 2:
            for move in board.catching_moves(point, [0] * 100):
                marks[point][side] = marks[move][3 - side] = 1
    return marks


def test_go_ladders_and_self_ataris_are_those_of_a_plain_reader():
    compared = np.zeros(6, int)
    for state in (state for seed in range(6) for state in random_game("Go-9x9", seed)[10:70:6]):
        planes = features(state)[0]
        try:
            expected = plain_tactics(planes)
        except IndexError:  # A ko, or more moves than the kernel will read.
            continue
        assert np.array_equal(planes[..., go.LADDERED :], expected), state
        compared += expected.sum((0, 1))
    assert compared.min() > 20


@pytest.mark.parametrize(("breaker", "works"), [([], True), (["G7"], False), (["H2"], True)])
def test_a_ladder_is_read_across_the_board(breaker, works):
    state = position("Go-9x9", setup={0: ["B3", "C2", "D2"], 1: ["C3", "A9", "J1", *breaker]})
    planes = features(state)[0]
    assert planes[6, 2, go.LADDERED + 1] == planes[5, 2, go.LADDER_MOVE] == works
