"""The baselines: classic agents that need no training, and the searches behind them.

Each registered agent has a file of its name: `random`, `lookahead`, `greedy`, `minimax`, `mcts` and
`perfect`. Start with `base`, which says how a baseline offers its move as compiled code, and then
read `greedy`, which is a short example.

The other files hold what those agents are built on:

- `evaluation` rates and ranks moves by the game's heuristic, for `greedy` and `minimax`.
- `alphabeta` is the search of `minimax`. It also solves short games.
- `uct` is the search of `mcts`.
- `solvers` finds the exact solver for a game, which `perfect` asks. `connect_four` is one of them.
- `positions` draws solved positions, on which an agent's mistakes can be counted.

In these files, a *kernel* or a *helper* is a function that Numba compiles. A *word* is one int64,
and a kernel sees a game's state as an array of words.
"""
