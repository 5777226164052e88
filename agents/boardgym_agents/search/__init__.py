"""Compiled tree search over many positions at once, with PUCT or Gumbel search.

The search knows no network. It asks an *evaluator*, which is any function from a batch of positions
to their logits and values. Each position to be searched has a *tree*, and all trees together are
the *forest*. A node has one *edge* for each legal action, and a *branch* is the index of an edge
within its node. A *kernel* or a *helper* is a function that Numba compiles.

One simulation goes like this. Start reading at `loop._simulate`.

1. Select. `loop` copies the root's position, and descends. At each node, `puct.select` or
   `gumbel.select` picks a branch, and `loop` plays that branch's action on the copy.
2. Expand. At an edge that has no child, `tree.add_node` adds a leaf. The leaf is *proven* if its
   game is over, or if `endgame` solves it. A proven leaf has an exact value, and skips to step 5.
3. Queue. `batch.request` has `symmetry` choose one rotation or reflection of the position, and
   looks that up in the `cache`. If the cache does not have the position, it joins the batch. Until
   the answer comes, each node on the leaf's path counts a *pending* visit, which is a virtual loss.
4. Evaluate. When every tree has queued its leaves, the kernel returns to Python, and `driver` calls
   the evaluator once for the whole batch. `batch.answer` then gives each leaf its priors.
5. Back up. `backup.back_up` adds the leaf's value to the mean of each node up to the root. It also
   proves each node whose result now follows from its children's.

When a tree has spent its budget of simulations, `choice.conclude` gives a policy, a value and a
move.

PUCT and Gumbel search are the two *search rules*. The module of each rule has three functions:

- `prepare_root(tree)` is called when the root has its priors, before the first simulation.
- `select(tree, index)` returns the branch to descend from a node. It may instead return MUST_WAIT,
  if it cannot choose until the pending leaves have been evaluated.
- `choose(tree, temperature, policy)` writes a weight for each branch of an unproven root. It
  returns the branch to play, or BY_POLICY to have the branch picked by those weights.

The remaining files are:

- `evaluator`: what an evaluator is given, and what it returns.
- `agent`: an agent that plays by this search.
- `selection`: a user's formula in place of PUCT's.
- `stopping`: fewer simulations for a clear choice, and more for a close one.
- `variants`: the versions of a game, such as other komi, that the trees of one forest may play.
"""

from boardgym_agents.search.driver import BatchedSearch, Conclusion
from boardgym_agents.search.evaluator import Evaluator, Positions, UniformEvaluator
from boardgym_agents.search.selection import Selection
from boardgym_agents.search.tree import GUMBEL, PUCT, SearchSettings

__all__ = [
    "GUMBEL",
    "PUCT",
    "BatchedSearch",
    "Conclusion",
    "Evaluator",
    "Positions",
    "SearchSettings",
    "Selection",
    "UniformEvaluator",
]
