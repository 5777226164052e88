import time

import numpy as np
import pytest

import boardgym
from boardgym import BoardgymError, make_agent
from boardgym_agents import alphazero
from boardgym_agents.search import BatchedSearch, SearchSettings, UniformEvaluator
from evaluators import arbitrary, one_by_one
from support import after, position, random_game
from toy_games import random_tree_game


def minimax(state):
    """The first player's share of the win."""
    if state.is_terminal:
        return (state.returns()[0] + 1) / 2
    best = max if state.to_play == 0 else min
    return best(minimax(after(state, action)) for action in state.legal_actions())


def searched(state, simulations, endgame):
    settings = SearchSettings(endgame=endgame)
    search = BatchedSearch(state.game, UniformEvaluator(state.game), settings, 1)
    return search, search.run([state], [0], simulations)[0]


@pytest.mark.parametrize("endgame", [2, 10, 1000])
def test_proofs_are_right_whoever_moves_twice_and_wherever_the_search_gives_up(endgame):
    for seed in range(40):
        state = random_tree_game(seed, 2).new_state()
        search, found = searched(state, 10_000, endgame)
        assert found.proven
        assert found.value[0] == minimax(state) == minimax(after(state, found.action))
        assert np.sign(found.value[2]) == -np.sign(found.value[3]) == 2 * found.value[0] - 1
        assert endgame < 1000 or search.evaluated == 1


@pytest.mark.parametrize("game", ["Blokus-7x7", "ConnectFour"])
def test_an_endgame_search_proves_with_few_simulations_what_the_solver_knows(game):
    proofs = {0: 0, 3000: 0}
    for seed in range(12):
        for state in random_game(game if game != "ConnectFour" else f"{game}:rows=4", seed)[5:-1]:
            values = boardgym.solve(state)
            for endgame in proofs:
                _, found = searched(state, 16, endgame)
                if found.proven:
                    proofs[endgame] += 1
                    assert 2 * found.value[state.to_play] - 1 == max(values.values())
                    assert values[found.action] == max(values.values())
    assert proofs[3000] > proofs[0] + 5


def test_a_search_depends_on_neither_its_batch_nor_the_size_of_its_arrays():
    states = random_game("Blokus-7x7", 0)[:8]
    settings = SearchSettings(leaves=8, endgame=100)
    game = states[0].game
    seeds = range(8)
    evaluator = one_by_one(arbitrary(game))
    together = BatchedSearch(game, evaluator, settings, 8)
    cold, warm = (together.run(states, seeds, 300) for _ in range(2))
    alone = [
        BatchedSearch(game, evaluator, settings, 1).run([state], [seed], 300)[0]
        for state, seed in zip(states, seeds)
    ]
    visits = [[found.visits.tolist() for found in run] for run in (cold, warm, alone)]
    assert visits[0] == visits[1] == visits[2]


def test_the_clock_is_read_between_exact_searches():
    state = random_game("Blokus-7x7", 1)[4]
    search, _ = searched(state, 1, 100_000)
    search.run([state], [0], 10**6, deadline=time.perf_counter() - 1)
    assert search.forest.status["launched"][0] <= 64


def test_a_kept_tree_plays_on_from_a_position_that_was_solved():
    agent = make_agent("alphazero:uniform=true,keep_tree=true,endgame=3000", seed=0)
    state = random_game("Blokus-7x7", 2)[6]
    value = {state.to_play: max(boardgym.solve(state).values())}
    while not state.is_terminal:
        state.play(agent.act(state))
    assert value.items() <= dict(enumerate(state.returns())).items()


def test_a_network_plays_as_it_was_trained_unless_told_otherwise(tmp_path):
    tiny = {"blocks": 1, "channels": 4, "workers": 1, "checkpoints": 1, "match_games": 0}
    settings = alphazero.AlphaZeroSettings(steps=20_000, batch_size=16, endgame=77, **tiny)
    alphazero.train("Blokus-7x7", tmp_path, settings)
    for given, used in (None, 77), (0, 0), (5, 5):
        agent = make_agent("alphazero", path=tmp_path, endgame=given)
        agent.act(position("Blokus-7x7"))
        assert agent._search.forest.settings.endgame == used


def test_an_endgame_search_is_refused_where_it_would_do_nothing(tmp_path):
    with pytest.raises(BoardgymError, match="two players"):
        make_agent("alphazero:uniform=true,endgame=9").act(position("Blokus-20x20"))
    with pytest.raises(BoardgymError, match="two players"):
        alphazero.train("Blokus-20x20", tmp_path, alphazero.AlphaZeroSettings(endgame=9))
    with pytest.raises(BoardgymError, match="needs a search"):
        make_agent("alphazero:simulations=0,endgame=9")
