"""Game information: the SGF properties that describe a game rather than make it."""

import re
from collections.abc import Mapping

from boardgym.records.sgf_text import Node
from boardgym.util.checks import BoardgymError, brief

# The standard's, which may stand in any node, and those that programs put there by mistake.
_ANYWHERE = re.compile("AN|[BW][CRT]|CP|DT|EV|G[CMN]|HA|KM|O[NT]|P[BCW1-4]|R[EOU]|S[OZ]|TM|US")
# The rest of the first node is information too, but for these.
_FILE = "AP|CA|FF|GM|ST|SZ"
_OWN_FIELDS = "PB|PW|RE"
_PLAY = "[BW]L?|A[BEW]|O[BW]|PL|MN"
_MARKS = "AR|CR|DD|IL|L[BN]?|MA?|S[LQ]|T[BRW]|VW"
_INFO = re.compile(f"(?!(?:{_FILE}|{_OWN_FIELDS}|{_PLAY}|{_MARKS})$|.*QQ)[A-Z]{{1,64}}")


def gather(nodes: list[Node]) -> dict[str, str]:
    """The first value that is not empty, of each property that may describe the game."""
    found: dict[str, str] = {}
    for index, node in enumerate(nodes):
        is_root = index == 0 or (index == 1 and not nodes[0])
        for name, values in node.items():
            if (is_root or _ANYWHERE.fullmatch(name)) and name not in found and any(values):
                found[name] = next(filter(None, values))
    return found


def is_info(name: object) -> bool:
    return isinstance(name, str) and bool(_INFO.fullmatch(name))


def checked(info: Mapping[str, str]) -> dict[str, str]:
    """What a caller wants written, once it is sure to stay information."""
    if not isinstance(info, Mapping):
        raise BoardgymError(
            f"info must be a dict such as {{'DT': '2020-01-01'}}, not {brief(info)}."
        )
    for name, value in info.items():
        if not is_info(name) or not isinstance(value, str):
            raise BoardgymError(
                f"info cannot hold {brief(name)}: {brief(value)}. It takes text under SGF's names "
                "for game information, such as DT. Names and the result have their own fields."
            )
    return dict(info)
