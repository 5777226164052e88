"""The contracts that a game must keep, and the error that reports a broken one."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from boardgym.games import Game
from boardgym.util.checks import BoardgymError

# Each sentence follows "GAME breaks the rule for NAME." in the error message.
CONTRACTS = {
    "options": "The options must be the keyword arguments that make the same game again.",
    "scoring_options": "Each name in it must be one of the game's options.",
    "action_text": "Each action needs a word that no other action has, in upper or lower case.",
    "action_cells": "It must return (row, column) cells of the board.",
    "policy_cells": "It must return (row, column, plane) outputs that tell legal actions apart.",
    "other_symmetries": "A game that is turned or mirrored by a symmetry must play out in the "
    "same way.",
    "why_illegal": "It must return the reason as text.",
    "board": "It must give each cell's owner, or -1, in an array of (rows, columns).",
    "max_moves": "No game may have more moves than max_moves.",
    "max_margin": "No player may ever trail the leader by more than max_margin.",
    "reset": "It must set up the same start every time, with a player to move.",
    "legal_actions": "Until the game is over it must write each of the mover's actions once, and "
    "return how many: at least one.",
    "play": "It must set state.to_play to the next player who can move, or GAME_OVER.",
    "scores": "Each player's score must be a finite number.",
    "observe": "It must write the view of `player` in 0s and 1s, with their own stones in plane 0.",
    "is_legal": "It must agree with legal_actions.",
    "legal_mask": "It must set 1 for the actions that legal_actions lists, and for no others.",
    "heuristic": "It must return a finite number, where higher is better for `player`.",
    "playout": "It must play legal moves to the end, and get its random numbers only from "
    "random_below(rng, n).",
    "key": "Two positions with the same key must allow the same moves, with the same results.",
    "progress": "It must be a finite number.",
    "set_up": "It must return the index of a stone that does not fit, or -1 if all do.",
    "territory": "It must give the player for whom each cell counts, or -1.",
    "features": "It must write numbers from -128 to 127, within feature_shape.",
    "array bounds": "Every index must lie within its array.",
    "side effects": "No kernel may change `rules`, and only play, playout, reset and set_up may "
    "change the position.",
    "copies": "The same moves must give the same position, in a copy and in a pickle too.",
}


class BrokenContract(Exception):
    """A check has failed. `name` is a key of CONTRACTS, and `evidence` says what was seen."""

    def __init__(self, name: str, evidence: str) -> None:
        self.name = name
        self.evidence = evidence

    def error(self, game: Game, moves: Sequence[int] | None = None) -> BoardgymError:
        """Return the error for the user. `moves` lead to the faulty position, if there is one."""
        headline = f"{game.spec} breaks the rule for {self.name}. {CONTRACTS[self.name]}"
        lines = [headline, self.evidence]
        if moves:
            lines.append(f"The shortest game found that shows it: {moves_text(game, moves)}")
        elif moves is not None:
            lines.append("The starting position shows it.")
        return BoardgymError("\n".join(lines))


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report any exception from the game's Python code in this block as breaking this contract."""
    try:
        yield
    except BrokenContract:
        raise
    except Exception as error:
        raise BrokenContract(name, f"It raised {type(error).__name__}: {error}") from error


def moves_text(game: Game, moves: Iterable[int]) -> str:
    return " ".join(str(game.action_text(int(action))) for action in moves)
