import numpy as np
import pytest

import bots
from boardgym import Resign
from boardgym.analysis import Analysis, Candidate
from boardgym.games.go.endgame import capturing_move
from boardgym.manners import Turn
from boardgym.player import Player
from go_boards import SEKI, WALLS, position
from support import position as played

# Black has 36 points and White 36, and the middle line is still to be filled.
OPEN_LINE = "...X.O... " * 9
ONE_LEFT = "...X.O... " + "...XXO... ...XOO... " * 4
ROUT = "..X...XO. " * 9
CLOSE = "..X.XO.O. " * 9  # White loses by 1.5.


class Stubborn:
    """Always has the same move and the same opinion."""

    def __init__(self, action, chance=None, liked=()):
        self.action = action
        if chance is not None:
            moves = tuple(Candidate(a, None, 1, chance, (a,)) for a in (action, *liked))
            self.analyze = lambda state: Analysis(moves, (chance, chance))

    def act(self, state):
        return self.action


def reply(state, agent, resigns=False):
    return state.game.action_text(Turn(Player(agent, state.game), state, 0, None).move(resigns))


def after_a_pass(diagram, seat, komi=7.5):
    state = position(diagram, 1 - seat, komi)
    state.play(81)
    return state


@pytest.mark.parametrize("seat", [0, 1])
@pytest.mark.parametrize("diagram", [WALLS, SEKI, ONE_LEFT], ids=["walls", "seki", "idle point"])
def test_a_settled_game_is_passed_by_winner_and_loser(diagram, seat):
    assert reply(after_a_pass(diagram, seat), bots.First(), resigns=True) == "pass"


def test_the_agent_is_left_alone_until_the_opponent_passes():
    assert reply(position(WALLS), Stubborn(0)) == "A9"


@pytest.mark.parametrize("moves", ["pass", "E5 pass", "E5 C3 G3 pass"])
def test_an_early_pass_does_not_end_the_game(moves):
    assert reply(played("Go-9x9", moves), Stubborn(20)) == "C7"


@pytest.mark.parametrize("move", [80, 81], ids=["a stone in territory", "a pass"])
def test_the_point_that_decides_the_game_is_taken(move):
    assert reply(after_a_pass(ONE_LEFT, 0, komi=0.5), Stubborn(move)) == "E9"


def test_of_the_open_points_the_agents_favourite_is_taken():
    state = after_a_pass(OPEN_LINE, 0, komi=0.5)
    assert reply(state, Stubborn(80, 0.5, liked=(0, 49, 4))) == "E4"
    assert reply(state, Stubborn(13)) == "E8"


@pytest.mark.parametrize(
    ("diagram", "chance", "resigns"),
    [
        (ROUT, None, True),
        (ROUT, 0.3, True),
        (ROUT, 0.9, False),
        (CLOSE, None, False),
        (CLOSE, 0.3, False),
        (CLOSE, 0.01, True),
        (ONE_LEFT, 0.0, False),
    ],
)
def test_resigning_takes_both_playouts_and_the_agents_opinion(diagram, chance, resigns):
    state = position(diagram, 1)
    assert reply(state, Stubborn(80, chance)) == "J1"
    if resigns:
        with pytest.raises(Resign):
            reply(state, Stubborn(80, chance), resigns=True)
    else:
        assert reply(state, Stubborn(80, chance), resigns=True) == "J1"


def test_a_group_with_a_big_eye_is_captured_though_it_fights_back():
    rng = np.random.default_rng(0)
    state = position("..oX..XO. ..oX..XO. oooX..XO. XXXX..XO. " + "......XO. " * 5)
    while (action := capturing_move(state)) is not None:
        state.play(action)
        corner = [a for a in state.legal_actions() if a in (0, 1, 9, 10)]
        state.play(rng.choice(corner) if corner and len(state.history) < 6 else 81)
    assert state.scores().tolist() == [63, 25.5]


def test_a_seki_is_not_cleaned_up():
    assert capturing_move(position(SEKI, 0)) is capturing_move(position(SEKI, 1)) is None
