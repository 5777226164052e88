"""Rating one agent on a scale that is the same in every lab.

A *ladder* is a fixed list of opponents for one game, each with a fixed Elo. Those opponents are its
*rungs*. An agent's rating follows from its scores against the rungs near its own strength.

Start at `rate` in `rating`. `climbing` chooses the games and estimates the rating, and `ladders`
reads the ladders from `data/`.
"""

from boardgym.ladder.rating import Rating, rate

__all__ = ["Rating", "rate"]
