"""The komi of an SGF game, which servers write in several ways."""

import re
import unicodedata
from collections.abc import Mapping

from boardgym.util.checks import BoardgymError, brief

WRITER = "boardgym"
_HALF = r"半|반|½|\s1/2"
_NONE = ("none", "no komi", "なし", "無し", "无", "없음")
_QUARTERS_OF_STONES = (2.75, 3.25, 3.75)


def komi_of(info: Mapping[str, str], programs: list[str]) -> float | None:
    """In points, or None if the record does not say. `programs` are the values of AP."""
    if "KM" not in info:
        points = _number(info.get("KO", ""))  # The Nihon Ki-in's name for it.
        if points is None:
            return None
    elif (points := _number(info["KM"])) is None:
        raise BoardgymError(f"cannot use KM[{brief(info['KM'])}]. Write the komi as a number.")
    if WRITER in programs:
        return points
    rules = info.get("RU", "").lower()
    is_chinese, is_fox = rules.startswith(("chin", "cn", "中")), _is_fox(info, programs)
    if is_fox and not points:  # It stands for the server's default.
        has_handicap = re.fullmatch(r"[1-9][0-9]?", info.get("HA", ""))
        return 0.5 if has_handicap else 7.5 if is_chinese else 6.5
    # Some servers write hundredths, and Chinese records count stones, each worth two points.
    if points % 25 == 0 and points >= (50 if is_fox else 250):
        points /= 100
        return 2 * points if points % 0.5 or (is_chinese and 2 < points < 4) else points
    return 2 * points if points in _QUARTERS_OF_STONES and (is_chinese or not rules) else points


def _is_fox(info: Mapping[str, str], programs: list[str]) -> bool:
    """Older files name another program, but have the server's own properties for the clock."""
    is_older = {"YuanYu", "GNU Go:3.8"} & set(programs) and "TT" in info and "TC" in info
    return "foxwq" in programs or bool(is_older)


def _number(value: str) -> float | None:
    """Reads 6.5, 6,5, 6.5 points, 6½ and 黒6目半, and doubles stones, as in 3又3/4子."""
    value = value[:40]
    text = unicodedata.normalize("NFKC", re.sub(_HALF, " ", value)).lower().strip()
    if text in _NONE:
        return 0.0
    found = re.match(r"[^\0-\x7f]*?([+-]?[0-9]*[.,]?[0-9]+)(?:[又 ]([13])/4)?", text)
    if not found:
        return None
    fraction = 0.5 if re.search(_HALF, value) else int(found[2] or 0) / 4
    points = float(found[1].replace(",", "."))
    points += -fraction if found[1].startswith("-") else fraction
    return 2 * points if "子" in text else points
