"""Which network a run with an arena has delivered."""

from pathlib import Path

from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.training.monitor import read_metrics


def delivered_updates(folder: Path, settings: AlphaZeroSettings) -> int:
    """The gradient steps behind the best network. Imitation's are kept without an arena."""
    promoted = [
        line["updates"]
        for line in read_metrics(folder)
        if line.get("arena/score", -1) >= settings.arena_threshold or "imitate/accuracy" in line
    ]
    return max(promoted, default=0)


def delivery_text(delivered: int, updates: int, settings: AlphaZeroSettings) -> str:
    if delivered == updates:
        return "The last checkpoint holds the final network."
    needed = f"the {settings.arena_threshold:.0%} of arena_threshold"
    if delivered:
        return (
            f"The last checkpoint holds the network after {delivered:,} of {updates:,} gradient "
            f"steps, since no later candidate scored {needed} against it."
        )
    return (
        f"No candidate scored {needed}, so the last checkpoint holds the "
        f"{'starting' if settings.start_from else 'untrained'} network. Give a new run more "
        "minutes, a lower arena_threshold, or recipe alphazero."
    )
