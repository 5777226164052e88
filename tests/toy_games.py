"""A game given as an explicit tree, for searches whose right answer can be worked out by hand."""

import numpy as np

from boardgym.games import GAME_OVER, Game, Kernels

NODES, WIDTH, PLAYERS = 256, 4, 4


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
    """A node is (mover, [children]), or at the end a list of scores. Nodes count in preorder."""

    def __init__(self, tree, players=2):
        children, final = np.zeros((NODES, WIDTH), int), np.zeros((NODES, PLAYERS))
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
            state_fields=[("node", np.int64)],
            rules={"children": children, "mover": np.resize(movers, NODES), "scores": final},
            options={"tree": tree, "players": players},
            kernels=KERNELS,
        )


WIN, DRAW, LOSS = [1, 0], [0, 0], [0, 1]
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
