"""A game given as an explicit tree, for searches whose right answer can be worked out by hand."""

from dataclasses import replace

import numpy as np

from boardgym.games import GAME_OVER, Game, Kernels

NODES = 256
WIDTH = 4
PLAYERS = 8


def reset(rules, state):
    state.to_play = rules.mover[0]


def legal_actions(rules, state, out):
    count = 0
    while count < WIDTH and rules.children[state.node, count]:
        out[count] = count
        count += 1
    return count


def play(rules, state, action):
    state.node = rules.children[state.node, action]
    state.to_play = rules.mover[state.node]


def scores(rules, state, out):
    for player in range(rules.num_players):
        out[player] = rules.scores[state.node, player]


def observe(rules, state, player, out):
    out[0, state.node, 0] = 1


KERNELS = Kernels(
    reset=reset, legal_actions=legal_actions, play=play, scores=scores, observe=observe
)


class TreeGame(Game):
    """An inner node is (mover, [children]), and a leaf is a list of scores.

    The nodes are numbered in preorder.
    """

    kernels = KERNELS

    def __init__(self, tree, players=2, max_margin=2):
        children = np.zeros((NODES, WIDTH), int)
        final = np.zeros((NODES, PLAYERS))
        movers = []

        def add(node):
            index = len(movers)
            movers.append(GAME_OVER if isinstance(node, list) else node[0])
            if isinstance(node, list):
                final[index, :players] = node
            else:
                children[index, : len(node[1])] = [add(child) for child in node[1]]
            return index

        add(tree)
        super().__init__(
            name="Tree",
            num_players=players,
            num_actions=WIDTH,
            observation_shape=(1, NODES, 1),
            max_moves=20,
            max_margin=max_margin,
            state_fields=[("node", np.int64)],
            rules={"children": children, "mover": np.resize(movers, NODES), "scores": final},
            options={"tree": tree, "players": players, "max_margin": max_margin},
            kernels=self.kernels,
        )


def observe_nothing(rules, state, player, out):
    pass


def observe_signed(rules, state, player, out):
    out[0, 0, 0] = state.node if state.node < 5 else 3 - state.node


class BlindGame(TreeGame):
    kernels = replace(KERNELS, observe=observe_nothing)


class SignedGame(TreeGame):
    """Its first few nodes differ only in the value of one entry."""

    kernels = replace(KERNELS, observe=observe_signed)


WIN = [1, 0]
DRAW = [0, 0]
LOSS = [0, 1]
# After action 1 player 0 moves again and wins. A search that alternates signs would avoid it.
SKIPPED_TURN = (0, [(1, [WIN, LOSS]), (0, [LOSS, WIN]), (1, [DRAW, DRAW])])
# After action 1 each later player does best by a shared first place that includes player 0.
FOUR_PLAYERS = (
    0,
    [
        (1, [[9, 0, 0, 0], [0, 9, 0, 0]]),
        (1, [[0, 0, 9, 0], (2, [[0, 0, 0, 9], [9, 9, 9, 0]])]),
        (3, [[9, 0, 0, 0], [0, 0, 0, 9]]),
    ],
)
# After action 0 player 1 has lost, and chooses whether 0 or 2 wins. Action 1 wins by force.
KINGMAKER = (
    0,
    [
        (1, [[9, 0, 0, 0], [0, 0, 9, 0]]),
        (1, [(2, [(0, [[0, 9, 0, 0], [9, 0, 0, 0]])] * 2)] * 2),
    ],
)


def random_tree_game(seed, players):
    """Anyone may move next, games end at any depth, and first place is often shared."""
    rng = np.random.default_rng(seed)

    def grow(size):
        if size < 3:
            tiers = rng.integers(3, size=players)
            is_first = tiers == tiers.max()
            return (is_first * (rng.uniform(1, 6) if is_first.sum() == 1 else 3.0)).tolist()
        width = min(size - 1, rng.integers(2, WIDTH + 1))
        sizes = 1 + rng.multinomial(size - 1 - width, rng.dirichlet(np.ones(width)))
        return int(rng.integers(players)), [grow(child_size) for child_size in sizes]

    return TreeGame(grow(NODES), players, max_margin=20)
