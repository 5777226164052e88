"""The rules that a game must keep, and how a broken one is reported."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from boardgym.games import Game
from boardgym.util.checks import BoardgymError

RULES = {
    "options": "They must be the keyword arguments that make the same game again.",
    "scoring_options": "Each must be one of the game's options.",
    "action_text": "Each action needs one word of its own, whatever the case.",
    "action_cells": "They must be (row, column) cells of the board.",
    "policy_cells": "They must be (row, column, plane) outputs that tell legal actions apart.",
    "other_symmetries": "The image of a game under a symmetry must be a game that goes alike.",
    "why_illegal": "It must return the reason as text.",
    "board": "It must give each cell's owner, or -1, in an array of (rows, columns).",
    "max_moves": "No game may be longer.",
    "max_margin": "Nobody may ever trail the leader by more.",
    "reset": "It must set up the same start every time, with a player to move.",
    "legal_actions": "Until the game is over it must write each of the mover's actions once, and "
    "return how many: at least one.",
    "play": "It must set state.to_play to the next player who can move, or GAME_OVER.",
    "scores": "Each player's score must be a finite number.",
    "observe": "It must write the view of `player` in 0s and 1s, with their own stones in plane 0.",
    "is_legal": "It must agree with legal_actions.",
    "legal_mask": "It must set 1 for the actions that legal_actions lists, and for no others.",
    "heuristic": "It must be a finite number, of which more is better for `player`.",
    "playout": "It must play by the rules to the end, drawing only by random_below(rng, n).",
    "key": "Positions that share a key must go on alike.",
    "progress": "It must be a finite number.",
    "set_up": "It must return the index of a stone that does not fit, or -1 if all do.",
    "territory": "It must give the player for whom each cell counts, or -1.",
    "features": "It must write numbers from -128 to 127, within feature_shape.",
    "array bounds": "Every index must lie within its array.",
    "side effects": "No kernel may change `rules`, and only play, playout, reset and set_up may "
    "change the position.",
    "copies": "The same moves must give the same position, in a copy and in a pickle too.",
}


class BrokenRule(Exception):
    def __init__(self, rule: str, evidence: str) -> None:
        self.rule, self.evidence = rule, evidence

    def error(self, game: Game, moves: Sequence[int] | None = None) -> BoardgymError:
        """`moves` lead to the position that shows it, if it takes one."""
        lines = [f"{game.spec} breaks the rule for {self.rule}. {RULES[self.rule]}", self.evidence]
        if moves:
            lines.append(f"The shortest game found that shows it: {moves_text(game, moves)}")
        elif moves is not None:
            lines.append("The starting position shows it.")
        return BoardgymError("\n".join(lines))


@contextmanager
def blaming(rule: str) -> Iterator[None]:
    """Within, whatever the game's own Python code raises breaks that rule."""
    try:
        yield
    except BrokenRule:
        raise
    except Exception as error:
        raise BrokenRule(rule, f"It raised {type(error).__name__}: {error}") from error


def moves_text(game: Game, moves: Iterable[int]) -> str:
    return " ".join(str(game.action_text(int(action))) for action in moves)
