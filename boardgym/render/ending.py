"""What to say of a record's last position. The recorded result is a fact, and a count a guess."""

from typing import NamedTuple

import numpy as np

from boardgym.games.go import Go
from boardgym.games.go.life import Count, toggled
from boardgym.records import Record
from boardgym.records.counting import Estimate, estimate
from boardgym.records.results import Outcome, outcome_of, result_text
from boardgym.render.labels import player_names, status


class Ending(NamedTuple):
    """The defaults leave everything to the rules.

    Attributes:
        status: Who won, in place of the rules' own word.
        remark: A further line: the count, or why the record breaks off.
        counted: Dead stones and territory.
        shares: Each player's share of the win, as recorded or else as estimated.
    """

    status: str | None = None
    remark: str = ""
    counted: Count | None = None
    shares: tuple[float, ...] | None = None


BY_THE_RULES = Ending()
_MOST_NEUTRAL = 0.2  # The share of the board that a finished game may leave to nobody.
_FINE_POINTS = 2  # An estimate this near the result has the right dead stones, if not the winner.


def ending_of(record: Record) -> Ending:
    state, players = record.state, record.game.num_players
    outcome = outcome_of(record.result or "") if players == 2 else Outcome()
    outcome = outcome._replace(winner=record.winner)
    stated = _stated(record, outcome)
    if record.problem:
        return Ending(stated, _plain(f"The record breaks off: {record.problem}", 200))
    is_decided = outcome.winner is not None or outcome.is_draw
    shares = _shares(np.arange(players) == outcome.winner) if is_decided else None
    # Servers count a game without recording the passes, and only the margin shows it.
    if not isinstance(record.game, Go) or not (state.is_terminal or outcome.margin):
        return Ending(stated, shares=shares)
    guess = estimate(record)
    if record.result is None and stated is None:  # Played here, where no stone is ever dead.
        if not guess.counted.dead:
            return BY_THE_RULES
        return Ending(f"{status(state)}, with all stones alive", _told(guess), guess.counted)
    fact = Ending(stated or "No result is recorded", shares=shares or _shares(guess.scores))
    is_unfinished = not state.is_terminal and (guess.counted.owners < 0).mean() > _MOST_NEUTRAL
    if not (outcome.manner or outcome.is_void or is_unfinished):
        if fact.shares == _shares(guess.scores):
            return fact._replace(remark=_told(guess), counted=guess.counted)
        if abs(guess.scores[0] - guess.scores[1]) + (outcome.margin or 0) <= _FINE_POINTS:
            return fact._replace(counted=guess.counted)
    # Nobody counted this board, or they saw in it what the estimate does not.
    return fact._replace(counted=Count(frozenset(), record.game.board(state), guess.scores))


def corrected(record: Record, ending: Ending, action: int) -> Ending:
    """The ending once a person has changed the chain on a point between life and death."""
    if ending.counted is None or record.game.board(record.state).flat[action] < 0:
        return ending
    guess = estimate(record, toggled(record.state, ending.counted, action))
    return ending._replace(remark=_told(guess), counted=guess.counted)


def _stated(record: Record, outcome: Outcome) -> str | None:
    """The recorded result in words, or None if there is none or the rules say the same."""
    state, result = record.state, record.result
    if state.is_terminal and not (result is not None and isinstance(record.game, Go)):
        winners = np.flatnonzero(state.returns() > -1).tolist()
        if result == result_text(state.scores()) or (not result and winners == [record.winner]):
            return None
    if outcome.winner is not None:
        how = f"by {outcome.margin:g}" if outcome.margin else outcome.manner
        words = f"{player_names(record.game)[outcome.winner]} wins {how}".rstrip()
    elif outcome.is_draw or outcome.is_void:
        words = "Draw" if outcome.is_draw else "No result"
    else:
        return f"Recorded result: {_plain(result, 40)}" if result else None
    quoted = f"recorded as {_plain(result, 40)}" if result and result.isascii() else "as recorded"
    return f"{words} ({quoted})"


def _told(guess: Estimate) -> str:
    dead, (black, white) = len(guess.counted.dead), guess.scores
    stones = f"{dead or 'no'} dead stone{'s' * (dead != 1)}"
    return (
        f"Estimate by {guess.method}, with {stones}: "
        f"{result_text(guess.scores)} ({black:g} : {white:g})"
    )


def _shares(scores: np.ndarray) -> tuple[float, ...]:
    best = scores == scores.max()
    return tuple((best / best.sum()).tolist())


def _plain(text: str, length: int) -> str:
    return "".join(c if c.isprintable() else " " for c in text[:length])
