"""`boardgym rate`."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

import boardgym
from boardgym.cli.common import AgentArgument, GameArgument, Processes, Seed
from boardgym.util.checks import one_of


def rate(
    game: GameArgument,
    agent: AgentArgument,
    margin: Annotated[float, typer.Option(help="Play until the rating is known to this Elo.")] = 30,
    seed: Seed = 0,
    workers: Processes = None,
    style: Annotated[str, typer.Option("--format", help="text or json.")] = "text",
) -> None:
    """Rate an agent on a frozen ladder, where random is 0."""
    style = one_of("format", style.lower(), ("text", "json"))
    with redirect_stdout(sys.stderr):  # Agents' prints must not mix with the result.
        rating = boardgym.rate(
            game, agent, margin=margin, seed=seed, workers=workers, progress=True
        )
    print(json.dumps(rating.to_dict(), indent=2) if style == "json" else rating)
