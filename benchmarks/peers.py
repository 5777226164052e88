"""Our trainers beside other people's.

These need the extra `bench`. Each peer is trained in this process, which is kept to one core.
"""

import ast
import importlib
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
# For each peer: our trainer of the same algorithm, and the spec of the agent that it makes.
WITH_SEARCH = "alphazero:search=gumbel,simulations=32,path={}"
OURS = {
    "pgx": (alphazero.train, alphazero.AlphaZeroSettings, WITH_SEARCH),
    "MaskablePPO": (ppo.train, ppo.PPOSettings, "ppo:path={}"),
}
TUNING_SEED = 0
REPORTED_SEEDS = (1, 2, 3)
GAMES = 200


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


def around_equality(peer, game, theirs, seed, seconds, out):
    """Find two budgets, one twice the other, between which our trainer passes the peer's agent.

    The search begins at `seconds`. Returns the two as `Trial`s, the weaker first.
    """
    train, kind, spec = OURS[peer]

    def trial(seconds):
        settings = kind(minutes=seconds / 60, seed=seed, workers=1, match_games=0, checkpoints=1)
        path = train(game, out / peer / game / f"ours {seconds:g} s seed {seed}", settings)
        options = {"openings": "balanced", "seed": seed, "workers": 0}
        played = outcome(game, spec.format(path), theirs, GAMES, **options)
        return Trial(Checkpoint.load(path).record["seconds"], played)

    last = trial(seconds)
    factor = 0.5 if last.elo >= 0 else 2
    while True:
        seconds *= factor
        new = trial(seconds)
        if (new.elo >= 0) != (last.elo >= 0):
            return sorted([last, new], key=lambda found: found.elo)
        last = new


def seconds_at_equality(weaker, stronger, weakers_lead, strongers_lead):
    """Where the lead in Elo passes 0, if it rises by the same amount with each doubling of time."""
    share_of_the_way = -weakers_lead / (strongers_lead - weakers_lead)
    return weaker.seconds * (stronger.seconds / weaker.seconds) ** share_of_the_way


@figures.figure(labels=3)
def equal_strength(
    peer: str,
    game: str,
    changes: str,
    first_seconds: float = 4,
    minutes: float = 5,
    out: Path = Path("runs/peers"),
):
    """The time to equal strength.

    The peer trains for five minutes of one core, with [the best recipe that we
    found](#how-the-peers-were-tuned). Our trainer of the same algorithm has its defaults and one
    core. Its time is doubled or halved until one run loses to the peer's agent and a run of twice
    the time beats it. Each match has 200 games from balanced openings. The time to equal strength
    is interpolated between those two runs, and the brackets come from the ends of their 95%
    intervals. Neither side is charged for compiling. The machine's other core was busy.

    "pgx" is Gumbel AlphaZero on pgx and mctx, as in
    [pgx_alphazero.py](../benchmarks/pgx_alphazero.py). In its matches, both sides have Gumbel
    search with 32 simulations. "MaskablePPO" is sb3-contrib's, on PettingZoo's Connect Four, as in
    [stock_ppo.py](../benchmarks/stock_ppo.py). In its matches, neither side searches.

    This compares whole trainers on a CPU, and only at the strength that the peer reaches in five
    minutes. Much of our lead comes from [our additions to the
    algorithm](#the-defaults-against-the-algorithm-of-the-papers), which the peers could adopt. Our
    defaults have also had far more tuning, on these games. pgx is made for GPUs, and this says
    nothing about its speed there.
    """
    with keeping_to(1):
        for seed in REPORTED_SEEDS:
            theirs = trained_peer(peer, game, changes, minutes, seed, out)
            weaker, stronger = around_equality(peer, game, theirs, seed, first_seconds, out)
            # The higher our lead is in both matches, the sooner we were equal.
            leads = zip(weaker.played.lead(), stronger.played.lead())
            middle, low, high = (
                60 * minutes / seconds_at_equality(weaker, stronger, *pair) for pair in leads
            )
            cells = stronger.played.cells()
            yield {
                "Peer": peer,
                "Game": game,
                "Seed": seed,
                "Times sooner": f"{middle:.0f} ({low:.0f} to {high:.0f})",
                "Our score, just before": weaker.text(),
                "Our score, just after": stronger.text(),
                "Distinct games": f"{weaker.played.games} and {stronger.played.games}",
                "Our time per move": cells["Per move"],
                "The peer's": cells["Opponent's"],
            }


@figures.figure(labels=4)
def tuning(
    peer: str, game: str, minutes: float, changes: list[str], out: Path = Path("runs/peers")
):
    """How the peers were tuned.

    These are all the recorded trials, an hour of training in all. Each is one run on one core, with
    a seed that the timed runs did not use, and is rated on the game's ladder. The changes are to
    the `Recipe` in the peer's file. Compare only trials of the same length.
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
