"""Write an agent, and rank it against the baselines."""

import boardgym


class Centre:
    """Wins if it can, and otherwise plays as near the middle as possible."""

    def act(self, state):
        legal = sorted(state.legal_actions(), key=lambda column: abs(column - 3))
        for action in legal:
            after = state.copy()
            after.play(action)
            if after.returns()[state.to_play] > 0:
                return action
        return legal[0]


agents = {"centre": Centre(), "random": "random", "uct": "mcts:simulations=200"}
result = boardgym.round_robin("ConnectFour", agents, games=100, seed=0)
print(result)
print(f"centre: {result['centre'].elo_low:.0f} to {result['centre'].elo_high:.0f} Elo")
