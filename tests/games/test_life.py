import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import boardgym
from boardgym.games.go.life import count, seki_stones, toggled
from go_boards import SEKI, WALLS, dead_in, position

# GNU Go 3.8 gives each of these the same dead stones and margin.
FINISHED = {
    "lone stones": (WALLS, 1.5),
    "a seki": (SEKI, -16.5),
    "one eye": (
        """
        .ooX..XO.
        oooX..XO.
        XXXX..XO.
        ......XO.
        ..X...XO.
        ......XO.
        XXXXXXXO.
        OOOOOOOO.
        .........
        """,
        9.5,
    ),
    "two eyes": (
        """
        .O.OX.XO.
        OOOOX.XO.
        XXXXX.XO.
        ......XO.
        ..X...XO.
        ......XO.
        XXXXXXXO.
        OOOOOOOO.
        .........
        """,
        -6.5,
    ),
    "a false eye": (
        """
        .o.oX.XO.
        oooXX.XO.
        XXXX..XO.
        ......XO.
        ..X...XO.
        ......XO.
        XXXXXXXO.
        OOOOOOOO.
        .........
        """,
        9.5,
    ),
    "a killing shape inside": (
        """
        .XX.oX.XO
        ooXooX.XO
        XoooXX.XO
        XXXXX..XO
        ..X....XO
        XXXXXXXXO
        OOOOOOOOO
        ..O...O..
        .........
        """,
        7.5,
    ),
    "a large group in a wide territory": (
        """
        ..OOX....
        O.OX.....
        ..OXX....
        .OXX..X..
        .OXooo...
        OOXXXo.X.
        XX..Xo.X.
        .XooXo.o.
        .........
        """,
        41.5,
    ),
}


@pytest.mark.parametrize(("diagram", "lead"), FINISHED.values(), ids=FINISHED)
def test_finished_positions_are_counted_as_people_would(diagram, lead):
    counted = count(position(diagram))
    assert counted.dead == dead_in(diagram)
    assert counted.scores[0] - counted.scores[1] == lead


@pytest.mark.parametrize("invader", [0, 1])
def test_a_lone_invader_dies_and_not_the_bare_wall_around_it(invader):
    game = boardgym.load_game("Go-9x9")
    walls = [(side, 9 * row + 4 + (side == invader)) for side in (0, 1) for row in range(9)]
    for point in (9 * row + column for row in range(5) for column in range(4)):
        assert count(game.new_state([*walls, (invader, point)])).dead == {point}


@pytest.mark.parametrize("size", [5, 9, 19])
def test_nothing_is_dead_in_the_opening(size):
    state = boardgym.load_game("Go-9x9", size=size).new_state()
    assert count(state).scores.tolist() == [0, 7.5]
    state = state.game.new_state({0: ["A1"], 1: ["C3"]})
    assert count(state).scores.tolist() == [1, 8.5]


def test_both_sides_of_a_seki_are_named():
    assert seki_stones(position(SEKI)) == [1, 2, 3, 4, 6, *range(9, 16)]
    assert seki_stones(position(WALLS)) == []


def test_a_whole_chain_changes_between_life_and_death():
    state = position(FINISHED["one eye"][0])
    judged = count(state)
    alive = toggled(state, judged, 1)
    assert not alive.dead
    assert alive.scores.tolist() == state.scores().tolist()
    assert toggled(state, alive, 9).dead == judged.dead == toggled(state, judged, 0).dead


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 120))
def test_the_count_is_the_rules_own_once_the_dead_are_gone(seed, moves):
    game = boardgym.load_game("Go-9x9")
    rng = np.random.default_rng(seed)
    state = game.new_state()
    while len(state.history) < moves and not state.is_terminal:
        state.play(rng.choice(state.legal_actions()))
    counted = count(state)
    board = game.board(state).ravel().tolist()
    living = [
        (owner, point)
        for point, owner in enumerate(board)
        if owner >= 0 and point not in counted.dead
    ]
    cleared = game.new_state(living)
    assert counted.scores.tolist() == cleared.scores().tolist()
    assert (counted.owners == game.territory(cleared)).all()


def test_what_cannot_be_counted_is_refused():
    with pytest.raises(boardgym.BoardgymError, match="Only Go"):
        count(boardgym.load_game("ConnectFour").new_state())
    for action, name in ((0, "A9"), (81, "pass")):
        with pytest.raises(boardgym.BoardgymError, match=f"no stone at {name}"):
            count(position(WALLS), [action])
