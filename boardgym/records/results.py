"""Interprets a recorded result.

The SGF standard asks for B+3.5, W+R, 0 or Void. Real files also have results in English, Chinese,
Japanese and Korean words.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

_BLACK = "b|black|黑|黒|흑"
_WHITE = "w|white|白|백"
# In the patterns that name a side, the odd groups match Black and the even groups match White.
_SIDE = f"(?:({_BLACK})|({_WHITE}))"
_WINS = re.compile(
    rf"^{_SIDE}\s*(?:\+|$|[0-9]|wins?\b|won\b|by\b)|(?<![a-z]){_SIDE}\s*(?:wins\b|won\b)"
)
_WINS_IN_CJK = re.compile(r"(?:([黑黒흑])|([白백]))[^黑黒흑白백]{0,20}[胜勝승]")
_LOSES = re.compile(rf"^{_SIDE}\s*(?:resign|los[et]|forfeit|ran out|.{{0,8}}[负負]|投了)")
_DRAW = re.compile(r"(?:0|0\.0+|d\+.*|draw\b.*|jigo\b.*|tie|.*(?:和棋|和局|持碁|ジゴ|무승부).*)")
_VOID = re.compile(r"void\b.*|no result\b.*|.*(?:無勝負|无胜负).*")
_MARGIN = re.compile(r"[a-z]+\s*(?:\+|wins by)\s*([0-9]*[.,]?[0-9]+)(?: points?)?")
_MANNERS = {
    "by resignation": r"\+\s*r$|resign|中押|中盘|中盤|投了|불계",
    "on time": r"\+\s*t$|time|時間|超时|시간",
    "by forfeit": r"\+\s*f$|forfeit",
}


class RecordedOutcome(NamedTuple):
    """What a recorded result says. The defaults stand for a result that was not understood."""

    winner: int | None = None  # 0 for Black and 1 for White.
    margin: float | None = None  # The winner's lead in points, if the game was counted.
    manner: str = ""  # How a game that was not counted was won, such as "on time".
    is_draw: bool = False
    is_void: bool = False  # Whether the game was annulled.


def outcome_of(result: str) -> RecordedOutcome:
    """Interpret the text of a two-player game's result."""
    text = unicodedata.normalize("NFKC", result[:200]).lower().strip()
    if _VOID.fullmatch(text):
        return RecordedOutcome(is_void=True)
    if _DRAW.fullmatch(text):
        return RecordedOutcome(is_draw=True)
    winner = _winner(text)
    if winner is None:
        return RecordedOutcome()
    margin_match = _MARGIN.fullmatch(text)
    if margin_match:
        margin = float(margin_match[1].replace(",", "."))
        return RecordedOutcome(winner, margin if margin else None)
    for manner, pattern in _MANNERS.items():
        if re.search(pattern, text):
            return RecordedOutcome(winner, manner=manner)
    return RecordedOutcome(winner)


def _winner(text: str) -> int | None:
    """Return the seat that wins according to a result in lower case, or None."""
    loss = _LOSES.match(text)
    if loss:
        return 1 if _names_black(loss) else 0
    win = _WINS.search(text) or _WINS_IN_CJK.search(text)
    if win:
        return 0 if _names_black(win) else 1
    return None


def _names_black(match: re.Match[str]) -> bool:
    return any(match.groups()[::2])


def result_text(scores: np.ndarray) -> str:
    """Return a result such as "B+3.5", "W+1" or "0". For more than two players, list the scores."""
    if len(scores) > 2:
        return " ".join(f"{score:g}" for score in scores)
    lead = scores[0] - scores[1]
    if lead == 0:
        return "0"
    winner = "B" if lead > 0 else "W"
    return f"{winner}+{abs(lead):g}"
