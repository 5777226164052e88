"""Game information: the SGF properties that describe a game, as opposed to its moves.

Examples are DT (the date), RU (the rule set), HA (the handicap) and KM (the komi, which is White's
compensation for moving second). They end up in `Record.info`. The komi needs the most work,
because Go servers write it in several ways.
"""

import re
import unicodedata
from collections.abc import Mapping

from boardgym.records.sgf_text import Node
from boardgym.util.checks import BoardgymError, brief

WRITER = "boardgym"  # What we write as AP, the property that names a file's program.

# These properties are read from any node of a game. They are the game information of the SGF
# standard, and a few more that some programs put into later nodes by mistake.
_ANYWHERE = re.compile("AN|[BW][CRT]|CP|DT|EV|G[CMN]|HA|KM|O[NT]|P[BCW1-4]|R[EOU]|S[OZ]|TM|US")
# Every property of the first node is information too, except for these four groups.
_FILE_FORMAT = "AP|CA|FF|GM|ST|SZ"
_RECORD_FIELDS = "PB|PW|RE"  # The players and the result have fields of their own in a Record.
_MOVES = "[BW]L?|A[BEW]|O[BW]|PL|MN"
_MARKS = "AR|CR|DD|IL|L[BN]?|MA?|S[LQ]|T[BRW]|VW"
# QQ is refused in a name, because `sgf_text` uses it to stand in for digits.
_INFO_NAME = re.compile(
    f"(?!(?:{_FILE_FORMAT}|{_RECORD_FIELDS}|{_MOVES}|{_MARKS})$|.*QQ)[A-Z]{{1,64}}"
)

_HALF = r"半|반|½|\s1/2"
_NO_KOMI = ("none", "no komi", "なし", "無し", "无", "없음")
# Chinese records may give the komi in stones, each of which is worth two points.
_USUAL_KOMIS_IN_STONES = (2.75, 3.25, 3.75)


def gather(nodes: list[Node]) -> dict[str, str]:
    """Return the first non-empty value of each property that may describe the game."""
    properties: dict[str, str] = {}
    for index, node in enumerate(nodes):
        is_root = index == 0 or (index == 1 and not nodes[0])
        for name, values in node.items():
            if (is_root or _ANYWHERE.fullmatch(name)) and name not in properties and any(values):
                properties[name] = next(filter(None, values))
    return properties


def is_info(name: object) -> bool:
    """Return whether a property of this name belongs in `Record.info`."""
    return isinstance(name, str) and bool(_INFO_NAME.fullmatch(name))


def checked(info: Mapping[str, str]) -> dict[str, str]:
    """Return a copy of a record's `info`, after checking that it holds only game information.

    Another property, such as a move, would change the game when the file is read again.
    """
    if not isinstance(info, Mapping):
        raise BoardgymError(
            f"info must be a dict such as {{'DT': '2020-01-01'}}, not {brief(info)}."
        )
    for name, value in info.items():
        if not is_info(name) or not isinstance(value, str):
            raise BoardgymError(
                f"info cannot hold {brief(name)}: {brief(value)}. It takes text under SGF's names "
                "for game information, such as DT. Give names as players=, and the result as "
                "result=."
            )
    return dict(info)


def komi_of(info: Mapping[str, str], programs: list[str]) -> float | None:
    """Return the komi in points, or None if the record does not give one.

    Args:
        info: The game's properties.
        programs: The values of AP, which name the programs that wrote the file.
    """
    if "KM" in info:
        komi = _parse_komi(info["KM"])
        if komi is None:
            raise BoardgymError(f"cannot use KM[{brief(info['KM'])}]. Write the komi as a number.")
    else:
        komi = _parse_komi(info.get("KO", ""))  # The Japanese Go association writes KO for KM.
        if komi is None:
            return None
    if WRITER in programs:
        return komi
    return _in_points(komi, info, _is_from_fox(info, programs))


def _in_points(komi: float, info: Mapping[str, str], is_from_fox: bool) -> float:
    """Convert the number that another program wrote for the komi into points."""
    rules = info.get("RU", "").lower()
    is_chinese = rules.startswith(("chin", "cn", "中"))
    if is_from_fox and komi == 0:  # The Fox server writes 0 for its default komi.
        if re.fullmatch(r"[1-9][0-9]?", info.get("HA", "")):
            return 0.5
        return 7.5 if is_chinese else 6.5
    is_in_hundredths = komi % 25 == 0 and komi >= (50 if is_from_fox else 250)
    if is_in_hundredths:
        komi /= 100
        is_in_stones = komi % 0.5 != 0 or (is_chinese and 2 < komi < 4)
    else:
        is_in_stones = komi in _USUAL_KOMIS_IN_STONES and (is_chinese or not rules)
    return 2 * komi if is_in_stones else komi


def _is_from_fox(info: Mapping[str, str], programs: list[str]) -> bool:
    """Return whether the Fox Go server wrote the file."""
    if "foxwq" in programs:
        return True
    # Fox's older files name another program, but have Fox's own properties for the clock.
    names_other_program = "YuanYu" in programs or "GNU Go:3.8" in programs
    return names_other_program and "TT" in info and "TC" in info


def _parse_komi(value: str) -> float | None:
    """Return the number in a text such as "6.5", "6,5", "6.5 points", "6½" or "黒6目半", or None.

    The character 子 means stones, as in "3又3/4子". Such a number is converted to points.
    """
    value = value[:40]
    text = unicodedata.normalize("NFKC", re.sub(_HALF, " ", value)).lower().strip()
    if text in _NO_KOMI:
        return 0.0
    # Any non-ASCII characters, then a number, and then perhaps 1/4 or 3/4.
    match = re.match(r"[^\0-\x7f]*?([+-]?[0-9]*[.,]?[0-9]+)(?:[又 ]([13])/4)?", text)
    if not match:
        return None
    number, quarters = match.groups()
    fraction = 0.5 if re.search(_HALF, value) else int(quarters or 0) / 4
    komi = float(number.replace(",", "."))
    komi += -fraction if number.startswith("-") else fraction
    return 2 * komi if "子" in text else komi
