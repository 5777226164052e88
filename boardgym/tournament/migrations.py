"""The only code that knows older formats of tournaments and matches."""

from typing import Any

from boardgym.fingerprint import Fingerprint
from boardgym.tournament.entrants import SHIPPED, Description


def upgrade_tournament(stored: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the content of tournament.json.

    Version 1 had only random openings and no anchor, and could not grow. Version 2 had no title and
    no submissions.
    """
    stored = {"title": None} | _with_fingerprints(stored)
    if stored["version"] > 1 or not isinstance(stored.get("agents"), list):
        return stored
    stage = {
        "entrants": list(range(len(stored["agents"]))),
        "gauntlet": None,
        "games": stored.get("games"),
        "tables": stored.get("tables"),
    }
    return {"openings": "random", "anchor": None, "stages": [stage]} | stored


def upgrade_match(stored: dict[str, Any]) -> dict[str, Any]:
    return {"seat": None} | _with_fingerprints(stored)


def _with_fingerprints(stored: dict[str, Any]) -> dict[str, Any]:
    """Up to release 0.4, a folder stored an agent's options. Turn them into a fingerprint."""
    agents = stored.get("agents")
    if not isinstance(agents, list):  # The schema will refuse the file.
        return stored
    for agent in agents:
        options = agent.pop("options", None) if isinstance(agent, dict) else None
        if isinstance(options, dict):
            agent["fingerprint"] = Fingerprint.of_printed_options(None, options).to_json()
    return stored


def upgrade_game(stored: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a line of games.jsonl.

    In version 1, every game began on the empty board with seat 0 to move. Up to version 2, a
    forfeit had no trace.
    """
    if stored["version"] < 3 and isinstance(stored.get("forfeit"), dict):
        stored["forfeit"]["trace"] = ""
    return stored if stored["version"] > 1 else stored | {"setup": [], "first_player": 0}


def upgrade_agent(stored: Description, today: Description) -> Description:
    """Release 0.1 did not store which shipped weights an agent had. None of those still ship.

    Only today's description shows whether the agent plays shipped weights at all.
    """
    if stored.get("weights") or not today.get("weights", "").startswith(SHIPPED):
        return stored
    return stored | {"weights": f"{SHIPPED}with 0.1"}
