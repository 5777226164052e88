"""What a recorded result says. SGF asks for B+3.5, W+R, 0 or Void, and people write much else."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

_SIDES = ("b|black|黑|黒|흑", "w|white|白|백")
_SIDE = f"(?:({_SIDES[0]})|({_SIDES[1]}))"
_WINS = re.compile(
    rf"^{_SIDE}\s*(?:\+|$|[0-9]|wins?\b|won\b|by\b)|(?<![a-z]){_SIDE}\s*(?:wins\b|won\b)"
)
_WINS_IN_ASIA = re.compile(r"(?:([黑黒흑])|([白백]))[^黑黒흑白백]{0,20}[胜勝승]")
_LOSES = re.compile(rf"^{_SIDE}\s*(?:resign|los[et]|forfeit|ran out|.{{0,8}}[负負]|投了)")
_DRAW = re.compile(r"(?:0|0\.0+|d\+.*|draw\b.*|jigo\b.*|tie|.*(?:和棋|和局|持碁|ジゴ|무승부).*)")
_VOID = re.compile(r"void\b.*|no result\b.*|.*(?:無勝負|无胜负).*")
_MANNERS = {
    "by resignation": r"\+\s*r$|resign|中押|中盘|中盤|投了|불계",
    "on time": r"\+\s*t$|time|時間|超时|시간",
    "by forfeit": r"\+\s*f$|forfeit",
}


class Outcome(NamedTuple):
    """`manner` ends the sentence "Black wins ...", as far as it is known."""

    winner: int | None = None
    manner: str = ""
    is_draw: bool = False
    is_void: bool = False


def outcome_of(result: str) -> Outcome:
    text = unicodedata.normalize("NFKC", result[:200]).lower().strip()
    if _DRAW.fullmatch(text) or _VOID.fullmatch(text):
        return Outcome(is_draw=not _VOID.fullmatch(text), is_void=bool(_VOID.fullmatch(text)))
    if found := _LOSES.match(text):
        winner = 1 if found[1] else 0
    elif found := _WINS.search(text) or _WINS_IN_ASIA.search(text):
        winner = 0 if any(found.groups()[::2]) else 1
    else:
        return Outcome()
    if margin := re.fullmatch(r"[a-z]+\s*(?:\+|wins by)\s*([0-9]*[.,]?[0-9]+)(?: points?)?", text):
        return Outcome(winner, f"by {float(margin[1].replace(',', '.')):g}")
    manners = (manner for manner, sign in _MANNERS.items() if re.search(sign, text))
    return Outcome(winner, next(manners, ""))


def result_text(scores: np.ndarray) -> str:
    """B+3.5, W+1 or 0 for two players, and otherwise everyone's points."""
    if len(scores) > 2:
        return " ".join(f"{score:g}" for score in scores)
    lead = scores[0] - scores[1]
    return f"{'B' if lead > 0 else 'W'}+{abs(lead):g}" if lead else "0"
