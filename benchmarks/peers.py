"""Our trainers beside other people's.

These need the extra `bench`. Each peer is trained in this process, which is kept to one core.
The runs in `--out` are used again, so name a new folder after you change any trainer.
"""

import ast
import importlib
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cloudpickle
from matches import Outcome, outcome
from results import Figures, elo

import boardgym
from boardgym.util.files import write_atomically
from boardgym_agents import alphazero, ppo
from boardgym_agents.comparison.cores import keeping_to
from boardgym_agents.storage.checkpoint import Checkpoint

figures = Figures(__file__)
MODULES = {"pgx": "pgx_alphazero", "MaskablePPO": "stock_ppo"}
OUR_TRAINERS = {  # Those of the same algorithm as each peer.
    "pgx": (alphazero.train, alphazero.AlphaZeroSettings),
    "MaskablePPO": (ppo.train, ppo.PPOSettings),
}
TUNING_SEED = 0
REPORTED_SEEDS = (1, 2, 3)
GAMES = 200
PEERS_MINUTES = 5
# In seconds.
SHORTEST_RUN = 0.5
LONGEST_RUN = 60 * PEERS_MINUTES


class Trial(NamedTuple):
    """One of our runs, and how its agent did against the peer's."""

    seconds: float
    played: Outcome

    @property
    def elo(self):
        return self.played.lead()[0]

    def text(self):
        return f"{self.played.cells()['Score']} after {self.seconds:.1f} s"


def trained_peer(peer, game, changes, minutes, seed, out):
    """The peer's agent. `changes` to its default `Recipe` are written as in `blocks=3 passes=1`."""
    module = importlib.import_module(MODULES[peer])
    path = out / peer / game / f"{changes or 'defaults'} {minutes:g} min seed {seed}.pickle"
    if not path.exists():
        pairs = (change.split("=") for change in changes.split())
        recipe = module.Recipe(**{name: ast.literal_eval(text) for name, text in pairs})
        agent = module.train(game, recipe, 60 * minutes, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, cloudpickle.dumps(agent))
    return cloudpickle.loads(path.read_bytes())


def agents_for_match(peer, our_path, theirs, simulations):
    """Our agent and the peer's. Only their networks differ."""
    if peer == "MaskablePPO":
        assert not simulations, "MaskablePPO is compared without search."
        return boardgym.make_agent("ppo", path=our_path), theirs
    # The peer has not learnt from turned boards, so neither side sees any.
    search = {"simulations": simulations, "symmetry": False}
    if simulations:
        search["search"] = "gumbel"
    return (
        boardgym.make_agent("alphazero", path=our_path, **search),
        boardgym.make_agent("alphazero", evaluator=theirs.evaluate, **search),
    )


def our_trial(peer, game, theirs, simulations, seed, out, seconds):
    """Train our learner for so many seconds, and play it against the peer's agent."""
    train, settings_class = OUR_TRAINERS[peer]
    quiet = {"match_games": 0, "checkpoints": 1}
    settings = settings_class(minutes=seconds / 60, seed=seed, workers=1, **quiet)
    path = train(game, out / peer / game / f"ours {seconds:g} s seed {seed}", settings)
    agents = agents_for_match(peer, path, theirs, simulations)
    played = outcome(game, *agents, GAMES, openings="balanced", seed=seed, workers=0)
    return Trial(Checkpoint.load(path).record["seconds"], played)


def bracketing_trials(trial, seconds):
    """Find a run of ours that loses to the peer, and one of twice the time that does not.

    `trial(seconds)` makes a `Trial`. The search begins at `seconds`.
    """
    last = trial(seconds)
    factor = 0.5 if last.elo >= 0 else 2
    while SHORTEST_RUN <= (seconds := seconds * factor) <= LONGEST_RUN:
        new = trial(seconds)
        if (new.elo >= 0) != (last.elo >= 0):
            return sorted([last, new], key=lambda found: found.elo)
        last = new
    sys.exit(f"No run of {SHORTEST_RUN} to {LONGEST_RUN} seconds is as strong as the peer.")


def seconds_to_lead(weaker, stronger, lead):
    """When our lead in Elo is this large, if it rises by the same amount with each doubling."""
    doublings = (lead - weaker.elo) / (stronger.elo - weaker.elo)
    return weaker.seconds * (stronger.seconds / weaker.seconds) ** doublings


@figures.figure(labels=4)
def equal_strength(
    peer: str,
    game: str,
    changes: str,
    simulations: int = 0,
    first_seconds: float = 4,
    out: Path = Path("runs/peers"),
):
    """The time to equal strength.

    "pgx" is Gumbel AlphaZero on pgx and mctx, as in
    [pgx_alphazero.py](../benchmarks/pgx_alphazero.py). "MaskablePPO" is sb3-contrib's, on
    PettingZoo's Connect Four, as in [stock_ppo.py](../benchmarks/stock_ppo.py).

    The peer trains for five minutes of one core, with the best recipe from
    [its tuning](#how-the-peers-were-tuned). Our trainer of the same algorithm has its defaults and
    one core. Neither side is charged for compiling. The machine's other core was busy.

    The two networks then play 200 games from balanced openings, with no search or with the same
    search, which is our Gumbel search. The rows without search are the stricter test. At this
    strength a search does much of the work: Connect Four's run of 0.5 s has made no gradient step.
    The peer's time per move includes some of JAX's compiling.

    Our time is doubled or halved until one run loses and a run of twice the time wins. The time to
    equal strength is interpolated between those two. The speed-up is the peer's time divided by
    that time. Its interval allows for chance in the matches, and the rows show how seeds differ.

    This compares whole trainers on a CPU, and only at the low strength that the peer reaches in
    five minutes. Much of our lead comes from
    [our additions to the algorithm](#the-defaults-against-the-algorithm-of-the-papers), such as
    hand-made input features, which the peers could adopt. Our defaults have also had far more
    tuning on these games. pgx is made for GPUs, and this says nothing about its speed there.
    """
    with keeping_to(1):
        for seed in REPORTED_SEEDS:
            theirs = trained_peer(peer, game, changes, PEERS_MINUTES, seed, out)
            trial = partial(our_trial, peer, game, theirs, simulations, seed, out)
            weaker, stronger = bracketing_trials(trial, first_seconds)
            _, low, high = min(weaker, stronger, key=lambda found: abs(found.elo)).played.lead()
            margin = (high - low) / 2  # Of the closer match, on which the estimate mostly rests.
            middle, lowest, highest = (
                60 * PEERS_MINUTES / seconds_to_lead(weaker, stronger, lead)
                for lead in (0, margin, -margin)
            )
            cells = stronger.played.cells()
            yield {
                "Peer": peer,
                "Game": game,
                "Simulations": simulations,
                "Seed": seed,
                "Speed-up": f"{middle:.0f} ({lowest:.0f} to {highest:.0f})",
                "Our shorter run scored": weaker.text(),
                "Our longer run scored": stronger.text(),
                "Distinct games": f"{weaker.played.games} and {stronger.played.games}",
                "Our time per move": cells["Per move"],
                "The peer's": cells["Opponent's"],
            }


@figures.figure(labels=4)
def tuning(
    peer: str, game: str, minutes: float, changes: list[str], out: Path = Path("runs/peers")
):
    """How the peers were tuned.

    These trials took an hour of training in all, after a quarter of an hour of rougher trials. Each
    is one run on one core, with a seed that the table of equal strength does not use. It is rated
    on the game's ladder, where pgx's network has mctx's search with 32 simulations. The changes are
    to the `Recipe` in the peer's file. Compare only trials of the same length.
    """
    with keeping_to(1):
        for change in changes:
            agent = trained_peer(peer, game, change, minutes, TUNING_SEED, out)
            rating = boardgym.rate(game, agent, margin=50, workers=0)
            yield {
                "Peer": peer,
                "Game": game,
                "Minutes": f"{minutes:g}",
                "Changes": f"`{change}`" if change else "None",
                "Elo": elo(rating.elo, rating.elo_low, rating.elo_high),
            }


if __name__ == "__main__":
    figures.main()
