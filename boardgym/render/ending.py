"""Decides what to say about the last position of a record.

A record's result can differ from what boardgym's rules make of its last position. A player may
have resigned, or two Go players may have agreed that some stones are dead. The recorded result is
always shown. In Go, our own estimate of the score is added where it agrees with that result.
"""

from typing import NamedTuple

import numpy as np

from boardgym.games.go import Go
from boardgym.games.go.life import Count, toggled
from boardgym.records import Record
from boardgym.records.counting import ScoreEstimate, estimate
from boardgym.records.results import RecordedOutcome, outcome_of, result_text
from boardgym.render.labels import player_names, status


class Ending(NamedTuple):
    """What to show with a last position. A field that has its default is left to the game's rules.

    Attributes:
        status: A line that says who won.
        remark: A second line. It gives the estimated score, or the reason why the record stops.
        counted: In Go, the dead stones and the territory to draw.
        shares: Each player's share of the win, by the recorded result or else by the estimate.
    """

    status: str | None = None
    remark: str = ""
    counted: Count | None = None
    shares: tuple[float, ...] | None = None


BY_THE_RULES = Ending()
# A game of Go counts as unfinished if more than this share of the board belongs to nobody.
_MOST_NEUTRAL = 0.2
# An estimate within so many points of the result has the right dead stones, even if it names the
# wrong winner.
_NEAR_POINTS = 2


def ending_of(record: Record) -> Ending:
    """Return what to show with a record's last position."""
    players = record.game.num_players
    outcome = outcome_of(record.result or "") if players == 2 else RecordedOutcome()
    outcome = outcome._replace(winner=record.winner)
    stated = _result_in_words(record, outcome)
    if record.problem:
        return Ending(stated, _printable(f"The record breaks off: {record.problem}", 200))
    shares = None
    if outcome.winner is not None or outcome.is_draw:
        shares = _shares_of_win(np.arange(players) == outcome.winner)
    recorded = Ending(stated, shares=shares)
    # Some servers do not record the final passes. Only a margin then shows that they counted.
    if isinstance(record.game, Go) and (record.state.is_terminal or outcome.margin):
        return _with_estimate(record, outcome, recorded)
    return recorded


def _with_estimate(record: Record, outcome: RecordedOutcome, recorded: Ending) -> Ending:
    """Add the estimated score and dead stones to the `recorded` ending of a game of Go."""
    state = record.state
    guess = estimate(record)
    if record.result is None and recorded.status is None:
        # The game was played under boardgym's rules, which count every stone as alive.
        if not guess.counted.dead:
            return BY_THE_RULES
        return Ending(f"{status(state)}, with all stones alive", _in_words(guess), guess.counted)
    guessed_shares = _shares_of_win(guess.scores)
    ending = Ending(
        recorded.status or "No result is recorded", shares=recorded.shares or guessed_shares
    )
    is_unfinished = not state.is_terminal and (guess.counted.owners < 0).mean() > _MOST_NEUTRAL
    was_counted = not (outcome.manner or outcome.is_void or is_unfinished)
    if was_counted:
        if ending.shares == guessed_shares:
            return ending._replace(remark=_in_words(guess), counted=guess.counted)
        if abs(guess.scores[0] - guess.scores[1]) + (outcome.margin or 0) <= _NEAR_POINTS:
            return ending._replace(counted=guess.counted)
    # The players did not count this board, or they judged it differently from the estimate.
    # So show no dead stones and no territory.
    return ending._replace(counted=Count(frozenset(), record.game.board(state), guess.scores))


def corrected(record: Record, ending: Ending, action: int) -> Ending:
    """Return the ending after a person has switched the chain on a point between alive and dead."""
    if ending.counted is None or record.game.board(record.state).flat[action] < 0:
        return ending
    guess = estimate(record, toggled(record.state, ending.counted, action))
    return ending._replace(remark=_in_words(guess), counted=guess.counted)


def _result_in_words(record: Record, outcome: RecordedOutcome) -> str | None:
    """Return the recorded result in words, or None if there is none or the rules say the same."""
    result = record.result
    if _repeats_the_rules(record):
        return None
    if outcome.winner is not None:
        how = f"by {outcome.margin:g}" if outcome.margin else outcome.manner
        words = f"{player_names(record.game)[outcome.winner]} wins {how}".rstrip()
    elif outcome.is_draw:
        words = "Draw"
    elif outcome.is_void:
        words = "No result"
    elif result:
        return f"Recorded result: {_printable(result, 40)}"
    else:
        return None
    if result and result.isascii():  # The pictures' font lacks Chinese, Japanese and Korean.
        return f"{words} (recorded as {_printable(result, 40)})"
    return f"{words} (as recorded)"


def _repeats_the_rules(record: Record) -> bool:
    """Return whether the record only gives the result that the game's rules give."""
    state = record.state
    is_counted_by_others = isinstance(record.game, Go) and record.result is not None
    if not state.is_terminal or is_counted_by_others:
        return False
    if record.result:
        return record.result == result_text(state.scores())
    winners = np.flatnonzero(state.returns() > -1).tolist()
    return winners == [record.winner]


def _in_words(guess: ScoreEstimate) -> str:
    dead = len(guess.counted.dead)
    stones = "1 dead stone" if dead == 1 else f"{dead or 'no'} dead stones"
    black, white = guess.scores
    return (
        f"Estimate by {guess.method}, with {stones}: "
        f"{result_text(guess.scores)} ({black:g} : {white:g})"
    )


def _shares_of_win(scores: np.ndarray) -> tuple[float, ...]:
    """Divide 1 equally among the players with the highest score."""
    best = scores == scores.max()
    return tuple((best / best.sum()).tolist())


def _printable(text: str, length: int) -> str:
    """Shorten a text from a file, and replace its control characters with spaces."""
    return "".join(character if character.isprintable() else " " for character in text[:length])
