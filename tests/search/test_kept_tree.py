import numpy as np
import pytest

from boardgym import BoardgymError, load_game, make_agent, round_robin
from boardgym.player import Player
from boardgym_agents.search import BatchedSearch, SearchSettings, UniformEvaluator
from support import after, position

SPEC = "alphazero:uniform=true,simulations=300,keep_tree=true"


def searched(state):
    search = BatchedSearch(state.game, UniformEvaluator(state.game), SearchSettings(), 1)
    search.go_on(state, 0, 300, np.inf, 0.0)
    return search


def visits_carried(search, state):
    return search.go_on(state, 0, 300, np.inf, 0.0).visits.sum() - 300


def test_only_a_later_position_of_the_same_game_inherits_visits():
    start = position("ConnectFour", "4 4")
    assert visits_carried(searched(start), position("ConnectFour", "4 4 1 2")) > 0
    for moves in ("4 4", "4", "3 3 1 2", "4 4 1 2 3 4 5 6 7"):
        assert visits_carried(searched(start), position("ConnectFour", moves)) == 0


def test_a_state_that_is_played_on_in_place_inherits_visits():
    state = position("ConnectFour", "4 4")
    search = searched(state)
    state.play(0)
    assert visits_carried(search, state) > 0


def test_a_finished_game_is_refused():
    with pytest.raises(BoardgymError, match="over"):
        make_agent(SPEC).act(position("ConnectFour", "1 2 1 2 1 2 1"))


def test_the_same_moves_out_of_turn_or_on_another_setup_inherit_nothing():
    game = load_game("Go-5x5")
    start = game.new_state()
    out_of_turn = game.new_state()
    out_of_turn.play(7, 1)
    assert visits_carried(searched(start), after(start, 7)) > 0
    for state in (out_of_turn, after(game.new_state([(0, 12)], 0), 7)):
        assert visits_carried(searched(start), state) == 0


def test_another_search_in_between_ends_the_kept_tree():
    search = searched(position("ConnectFour", "4"))
    search.run([position("ConnectFour", "1")], [0], 300)
    assert visits_carried(search, position("ConnectFour", "4 3")) == 0


@pytest.mark.parametrize("resets", [False, True])
def test_the_agent_keeps_its_tree_until_a_new_game(resets):
    state = position("ConnectFour", "4")
    player = Player(SPEC, state.game)
    player.sit(0, 1, 0)
    state = after(after(state, player.choose([0], [state], [0])[0]), 3)
    if resets:
        player.sit(0, 1, 0)
    player.choose([0], [state], [0])
    assert (player.agent._search.forest.nodes["visits"][0, 0] > 301) != resets


def test_games_with_a_kept_tree_follow_from_the_tournaments_seed_alone():
    def games(agent):
        field = {"kept": agent, "random": "random"}
        return [g.moves for g in round_robin("ConnectFour", field, games=4, workers=0).games]

    assert games(make_agent(SPEC, seed=1)) == games(make_agent(SPEC, seed=2)) == games(SPEC)
