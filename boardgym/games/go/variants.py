"""The komis and handicaps that networks train on."""

import math

from boardgym.games.go.handicap import fixed_handicap, most_handicap
from boardgym.games.variant import Variant

USUAL_KOMI, LEAST_KOMI, MOST_KOMI = 7.5, -15, 30
_HANDICAP_SHARE = 0.15


def go_variants(size: int) -> list[Variant]:
    """Mostly komis near the fair one, since a close game teaches more about who wins."""
    komis = [half / 2 for half in range(2 * LEAST_KOMI, 2 * MOST_KOMI + 1)]
    komis.sort(key=lambda komi: komi != USUAL_KOMI)
    weights = [0.15 + math.exp(-abs(komi - 7) / 3) for komi in komis]
    variants = [Variant(w / sum(weights), {"komi": komi}) for w, komi in zip(weights, komis)]
    handicaps = range(2, min(most_handicap(size), size // 2) + 1)
    for stones in handicaps:
        setup = tuple((0, action) for action in fixed_handicap(size, stones))
        for komi in (0.5, min(13.0 * stones - 6.5, MOST_KOMI)):
            variants.append(Variant(_HANDICAP_SHARE / 2 / len(handicaps), {"komi": komi}, setup, 1))
    return variants
