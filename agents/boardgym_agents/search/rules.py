"""The interface of a search rule. `puct` and `gumbel` each have these three functions:

prepare_root(tree): the root has its priors, and no simulation of this search has begun.
select(tree, index): the branch to descend from a node, or MUST_WAIT for the leaves in flight.
choose(tree, temperature, policy): write a weight for each branch of a root that is not proven,
    and return the branch to play, or BY_POLICY to have it picked by those weights.
"""

from collections.abc import Callable
from typing import Any

from boardgym.jit import helper
from boardgym_agents.search import gumbel, puct
from boardgym_agents.search.tree import PUCT, Tree


def _by_rule(of_puct: Callable[..., Any], of_gumbel: Callable[..., Any]) -> Callable[..., Any]:
    """Choosing as it runs lets one compiled search serve both."""

    @helper
    def call(tree: Tree, *rest: Any) -> Any:
        return of_puct(tree, *rest) if tree.settings.rule == PUCT else of_gumbel(tree, *rest)

    return call


prepare_root = _by_rule(puct.prepare_root, gumbel.prepare_root)
select = _by_rule(puct.select, gumbel.select)
choose = _by_rule(puct.choose, gumbel.choose)
