"""Long runs, and training on from a trained network."""

from itertools import pairwise
from pathlib import Path

from matches import outcome
from results import Figures, elo

import boardgym
from boardgym_agents import alphazero
from boardgym_agents.comparison.cores import keeping_to
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.weights import pinned

figures = Figures(__file__)
GO_NETWORK = "shipped-e6cbfa74"  # Its name on the ladder, which always means the same weights.
# With these settings, a run treats the network in `start_from` as if it were new.
AS_IF_NEW = {"earlier_steps": 0, "averaging": 0, "revive_units": False}


def trained(game, out, **settings):
    """Train on one core, or resume. Time in which other programs use the core does not count."""
    with keeping_to(1):
        chosen = alphazero.AlphaZeroSettings(workers=1, match_games=0, **settings)
        return alphazero.train(game, out, chosen)


def lead(game, path, opponents_path, simulations, games=1000):
    """The cells of a row: one network's lead over another, with the same search on both sides."""
    agent, opponent = (
        boardgym.make_agent("alphazero", path=source, simulations=simulations)
        for source in (path, opponents_path)
    )
    played = outcome(game, agent, opponent, games, openings="balanced", seed=2027, workers=0)
    cells = played.cells()
    del cells["Score"]
    return {"Lead in Elo": elo(*played.lead())} | cells


@figures.figure(labels=2)
def continuation(minutes: float, control: bool = False, out: Path = Path("runs/continuation")):
    """Training on from a trained network.

    A run on one core starts from the Go 9x9 network of release 0.4.0, which has had 315 minutes of
    one core. The new network then plays that one, from balanced openings and with 16 simulations on
    both sides. Each row is one run, so its interval reflects chance in the match, and not how
    training seeds differ.

    The control has the defaults that release 0.4.0 gave such a run. Its learning rate, window,
    batch and simulations take no account of the earlier training. It starts its gradient steps at
    once, does not average its weights, and does not revive dead units.
    """
    start = pinned(GO_NETWORK)
    name = "control" if control else "defaults"
    changes = AS_IF_NEW if control else {}
    folder = out / f"{name}-{minutes:g}"
    last = trained("Go-9x9", folder, minutes=minutes, start_from=start, **changes)
    row = {"Settings": f"The {name}", "Minutes": f"{minutes:g}"}
    yield row | lead("Go-9x9", last, start, simulations=16)


@figures.figure(labels=2)
def doublings(game: str = "Go-9x9", hours: float = 8, out: Path = Path("runs/doublings")):
    """What each doubling of the time gains.

    One run has the default settings and one core. At each doubling of its time, its network plays
    the network of half that time, from balanced openings and with 32 simulations on both sides.
    Only the last network has had the falling learning rate with which a run ends.
    """
    trained(game, out / game, minutes=60 * hours, checkpoints=32)
    paths = [RunFolder(out / game).checkpoint_path(number) for number in (1, 2, 4, 8, 16, 32)]
    for earlier, later in pairwise(paths):
        row = {"Game": game, "Hours": f"{Checkpoint.load(later).record['seconds'] / 3600:.1f}"}
        yield row | lead(game, later, earlier, simulations=32)


if __name__ == "__main__":
    figures.main()
