import math

import numpy as np
import pytest

from boardgym import make_agent
from boardgym.jit import new_rng
from boardgym_agents.baselines import uct
from support import after, random_game
from toy_games import DRAW, KINGMAKER, LOSS, WIN, TreeGame, random_tree_game


class Tree:
    """A search that is grown a simulation at a time."""

    def __init__(self, state, seed):
        self.state = state
        self.rng = new_rng(seed)
        self.size = 1
        self.nodes = np.zeros(2000, uct.NODE)
        self.nodes["untried"][uct.ROOT] = uct.UNCOUNTED

    def grow(self, simulations, exploration=1.4):
        game = self.state.game
        words = self.state.words
        buffers = words.copy(), np.empty(game.num_actions, np.int32)
        self.size = uct.simulate(
            game.compiled.table,
            words,
            *buffers,
            self.nodes,
            self.size,
            simulations,
            exploration,
            self.rng,
            np.zeros(0),
        )

    def states(self, index=0, state=None):
        state = state or self.state
        yield index, state
        for child in uct.children(self.nodes, index):
            yield from self.states(child, after(state, self.nodes["action"][child]))


def possible_results(state):
    """The returns that can come about if each player does what is best for itself."""
    if state.is_terminal:
        return {tuple(state.returns())}
    options = [possible_results(after(state, action)) for action in state.legal_actions()]
    gains_by_move = [[result[state.to_play] for result in results] for results in options]
    assured = max(map(min, gains_by_move))
    possible = set()
    for results, gains in zip(options, gains_by_move):
        if min(gains) == assured or max(gains) > assured:
            possible |= results
    return possible


@pytest.mark.parametrize("name", ["Go-9x9:size=5", "Blokus-20x20"])
def test_each_simulation_follows_ucb1_and_pays_every_mover_its_own_return(name):
    tree = Tree(random_game(name, 0)[-22 if name.startswith("Go") else -11], 0)
    deep = 0
    for _ in range(400):
        before = tree.nodes[: tree.size + 1].copy()
        index = 0
        path = []
        tree.grow(1, exploration=0.8)
        if before["winners"][0]:
            break
        while before["untried"][index] == 0 and not before["winners"][index]:
            below = uct.children(before, index)
            visits = before["visits"][below]
            is_open = before["winners"][below] == 0
            bonus = 0.8 * np.sqrt(math.log(before["visits"][index]) / visits)
            scores = np.where(
                is_open, before["total"][below] / visits + bonus, before["mean"][below]
            )
            ((place,),) = np.nonzero(tree.nodes["visits"][below] - visits)
            assert scores[place] > scores.max() - 1e-5
            index = below[place]
            path.append(index)
        path = [node for node in path if not before["winners"][node]]
        paid = set(zip(before["mover"][path], tree.nodes["total"][path] - before["total"][path]))
        assert len({(mover, round(gain, 6)) for mover, gain in paid}) == len(dict(paid))
        assert sum((gain + 1) / 2 for gain in dict(paid).values()) < 1 + 1e-6
        deep += len(path) > 1
    assert deep > 20
    for index, state in tree.states():
        actions = tree.nodes["action"][uct.children(tree.nodes, index)].tolist()
        if tree.nodes["untried"][index] == 0 and not state.is_terminal:
            assert sorted(actions) == state.legal_actions().tolist()


@pytest.mark.parametrize("players", [2, 4])
def test_whatever_is_proven_is_the_only_result_of_best_play(players):
    proofs = 0
    for seed in range(10):
        tree = Tree(random_tree_game(seed, players).new_state(), seed)
        tree.grow(1500)
        for index, state in list(tree.states())[1:]:
            if winners := int(tree.nodes["winners"][index]):
                (result,) = possible_results(state)
                assert winners == sum(1 << seat for seat in range(players) if result[seat] > -1)
                share = (result[tree.nodes["mover"][index]] + 1) / players
                assert tree.nodes["mean"][index] == pytest.approx(2 * share - 1)
                proofs += not state.is_terminal
    assert proofs > 50


def test_a_third_players_tie_proves_nothing_and_the_forced_win_is_found():
    state = TreeGame(KINGMAKER, 4).new_state()
    assert make_agent("mcts:simulations=5000").act_batch([state] * 30, range(30)) == [1] * 30


def test_a_third_players_tie_counts_as_even_odds():
    state = TreeGame((0, KINGMAKER[1][:1]), 4).new_state()
    (only,) = make_agent("mcts:simulations=200", seed=0).analyze(state).candidates
    assert only.value == pytest.approx(0.5, abs=0.02)


def test_a_shared_first_place_is_worth_its_share():
    state = TreeGame((0, [(1, [(2, [[1, 1, 1, 0]] * 2)] * 2)]), 4).new_state()
    (only,) = make_agent("mcts:simulations=2", seed=0).raw_candidates(state)
    assert only.value == pytest.approx(1 / 3)


def test_a_proven_draw_is_played_rather_than_a_loss_that_was_proven_late():
    trap = (1, [(1, [(1, [WIN, WIN, WIN, LOSS]), WIN, WIN]), WIN, WIN])
    state = TreeGame((0, [trap, DRAW])).new_state()
    assert make_agent("mcts:simulations=500").act_batch([state] * 20, range(20)) == [1] * 20
