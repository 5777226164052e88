"""Whole branching trees, node by node, against the plain searches."""

import numpy as np
import pytest

from boardgym_agents.search import GUMBEL, BatchedSearch, SearchSettings
from evaluators import arbitrary, by_seat, one_by_one
from plain_search import Gumbel, Puct
from support import after, position, random_game
from toy_games import random_tree_game

WITH_PUCT = SearchSettings(score_weight=0.5, exploration_base=30.0)
WITH_GUMBEL = SearchSettings(rule=GUMBEL, score_weight=0.5, candidates=6, value_scale=0.05)
SETTINGS = {
    "puct": WITH_PUCT,
    "puct in play": WITH_PUCT._replace(
        leaves=8, prior_temperature=2.0, caution=0.5, score_weight=3.0
    ),
    "gumbel": WITH_GUMBEL,
    "gumbel in batches": WITH_GUMBEL._replace(leaves=4, candidates=5),
}
STATES = {
    "no points": lambda: [position("ConnectFour", "4 4"), random_game("ConnectFour", 1)[-4]],
    "points and skipped turns": lambda: [random_game("Blokus-7x7", s)[4 + s] for s in range(4)],
    "passes and ko": lambda: [random_game("Go-9x9:size=5", s)[20 + 5 * s] for s in range(3)],
    "four players": lambda: [random_game("Blokus-20x20", 0)[ply] for ply in (-14, -9, -6)],
    "toys of two": lambda: [random_tree_game(seed, 2).new_state() for seed in range(12)],
    "toys of four": lambda: [random_tree_game(seed, 4).new_state() for seed in range(12)],
}


def edges_below(forest, index):
    node = forest.nodes[0, index]
    return forest.edges[0, node["first"] : node["first"] + node["count"]]


def count_equal_nodes(forest, index, plain):
    """Assert that a subtree equals the plain search's, and return its number of nodes."""
    node = forest.nodes[0, index]
    players = plain.state.game.num_players
    assert (node["visits"], node["pending"]) == (plain.visits, 0)
    assert bool(node["winners"]) == (plain.proof is not None)
    # At a proven root, the other players' values depend on how the mover's tie was broken.
    entries = slice(None) if index or plain.proof is None else slice(plain.player, None, players)
    assert forest.values[0, index][entries] == pytest.approx(plain.value[entries], abs=1e-9)
    edges = {int(edge["action"]): edge for edge in edges_below(forest, index)}
    priors = {action: edge["prior"] for action, edge in edges.items()}
    assert priors == pytest.approx(plain.priors or {}, abs=1e-6)
    assert {action for action, edge in edges.items() if edge["child"]} == plain.children.keys()
    below = plain.children.items()
    return 1 + sum(count_equal_nodes(forest, edges[a]["child"], child) for a, child in below)


def check_conclusion(found, plain):
    root = plain.root
    policy = dict(zip(found.actions.tolist(), found.policy))
    if root.proof is not None:
        keeps = {
            action
            for action, child in root.children.items()
            if child.proof is not None and child.proof[root.player] == root.proof[root.player]
        }
        assert found.action in keeps == {action for action in policy if policy[action]}
        shares = slice(root.state.game.num_players)
        assert found.value[shares] == pytest.approx(root.children[found.action].proof[shares])
        return
    expected = dict.fromkeys(policy, 0) | plain.policy()
    assert policy == pytest.approx(expected, abs=1e-3) and found.action == plain.move()
    values = [root.value, *(child.value for child in root.children.values())]
    weights = [1e-6, *(policy[action] ** 2 for action in root.children)]
    assert found.value == pytest.approx(np.average(values, 0, weights))


@pytest.mark.parametrize("states", STATES.values(), ids=STATES)
@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_the_whole_tree_is_that_of_the_plain_search(settings, states):
    sizes = []
    for seed, state in enumerate(states()):
        function = arbitrary(state.game)
        simulations = 70 + 3 * seed
        explores = seed % 2 == 1
        search = BatchedSearch(state.game, one_by_one(function), settings, 1, symmetric=False)
        (found,) = search.run([state], [seed], simulations, explores=explores)
        edges = edges_below(search.forest, 0)
        plain = (Gumbel if settings.rule == GUMBEL else Puct)(state, by_seat(function), settings)
        # The plain search gets the same noise. Other tests check the noise's distribution.
        if settings.rule == GUMBEL:
            drawn = search.forest.candidates[0, : len(edges)]
            noise = dict(zip(edges["action"][drawn["branch"]].tolist(), drawn["gumbel"]))
            plain.run(simulations, noise if explores else dict.fromkeys(plain.root.priors, 0))
        else:
            if explores:
                plain.root.priors = dict(zip(edges["action"].tolist(), edges["prior"].tolist()))
            plain.run(simulations)
        sizes.append(count_equal_nodes(search.forest, 0, plain.root))
        check_conclusion(found, plain)
    assert max(sizes) > 20


@pytest.mark.parametrize("states", STATES.values(), ids=STATES)
def test_a_kept_tree_grows_as_the_plain_search_does(states):
    settings = SETTINGS["puct in play"]
    kept = 0
    for state in states():
        function = arbitrary(state.game)
        search = BatchedSearch(state.game, one_by_one(function), settings, 1, symmetric=False)
        plain = Puct(state, by_seat(function), settings)
        for moves in (1, 2, 1):
            found = search.go_on(state, 0, 70, np.inf, 0.0)
            plain.run(70)
            count_equal_nodes(search.forest, 0, plain.root)
            check_conclusion(found, plain)
            node = plain.root
            for _ in range(moves):
                if node.children:
                    action, node = max(node.children.items(), key=lambda pair: pair[1].visits)
                    state = after(state, action)
            if state.is_terminal:
                break
            plain.root = node
            node.parent = None
            kept = max(kept, node.visits)
    assert kept > 5
