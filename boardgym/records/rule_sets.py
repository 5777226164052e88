"""Which moves a Go record's own rule set allows, beyond those that boardgym's rules do."""

import re

from boardgym.games import State
from boardgym.games.go import Go
from boardgym.games.go.forcing import Breach, breach_of, place

_WITH_SUICIDE = re.compile(r"(?i)\b(?:nz|goe|ing|tt)\b|zealand|tromp|sui1|应氏|應氏")
_WITHOUT_SUICIDE = re.compile(
    r"(?i)japan|chin|korea|french|british|\b(?:aga|bga|jp|cn|kr)\b|sui0|日本|中国|中國|한국"
)


def allows(rules: str, state: State, action: int, player: int) -> bool:
    """Whether the rule set named by RU allows a move that is illegal here.

    Every rule set forbids taking a ko back at once. Longer cycles pass under any name, since
    servers and referees treat them differently under the same one.
    """
    if not isinstance(state.game, Go):
        return False
    breach = breach_of(state, action, player)
    if breach is not Breach.SUICIDE:
        return breach is Breach.REPETITION
    if _WITH_SUICIDE.search(rules):
        return True
    # With the rules unknown, the suicide of one stone is far more likely a slip.
    return not _WITHOUT_SUICIDE.search(rules) and place(state.copy(), action, player) > 1
