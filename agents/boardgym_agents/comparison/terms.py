"""Whether both algorithms trained on equal terms, by what their runs recorded."""

from collections.abc import Mapping, Sequence
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

from boardgym.util.checks import BoardgymError
from boardgym_agents.storage.run import RunFolder

_LEAST_SHARE = 0.9  # Of the other side's cores, for a verdict.
Runs = Mapping[str, Sequence[RunFolder]]  # Each algorithm's folders, by seed.


class Terms(NamedTuple):
    """By algorithm and seed. `cores` is those that other programs left free, if that is known."""

    cores: dict[str, list[float]]
    opening_moves: dict[str, int]

    def unequal_cores(self) -> str | None:
        """Why there can be no verdict, if one side had less of the machine."""
        if len(self.cores) < 2:
            return None
        short, other = sorted(self.cores, key=lambda name: mean(self.cores[name]))
        own, enough = mean(self.cores[short]), mean(self.cores[other])
        if own >= _LEAST_SHARE * enough:
            return None
        starved = [
            f"{short}-seed{seed}"
            for seed, cores in enumerate(self.cores[short])
            if cores < _LEAST_SHARE * enough
        ]
        return (
            f"There can be no verdict on the algorithms, since {short} had {own:.2f} cores free "
            f"of other programs and {other} had {enough:.2f}. Delete the folders "
            f"{', '.join(starved)} and tournament, and repeat the command on a quiet machine."
        )

    def unequal_openings(self) -> str | None:
        if len(set(self.opening_moves.values())) < 2:
            return None
        each = " and ".join(f"{n} for {name}" for name, n in self.opening_moves.items())
        return f"More than the algorithms differed: opening_moves was {each}."


def refuse_other_workers(runs: Runs, workers: int, checkpoints: int) -> None:
    """Once all have trained, the tournament may use any number."""
    logs = [run.metrics() for own in runs.values() for run in own]
    if all(log and log[-1].get("checkpoint") == checkpoints for log in logs):
        return
    before = next((line["workers"] for log in logs for line in log if "workers" in line), workers)
    if before != workers:
        raise BoardgymError(
            f"This comparison began with workers={before}, and now has {workers}, so its runs "
            f"would not have equal cores. Resume with --workers {before}, or choose another folder."
        )


def _cores(run: RunFolder) -> float | None:
    """The mean over its time. A run that did not measure them is taken to have had its workers."""
    log = run.metrics()
    cores: list[Any] = [line.get("cores_available", line.get("workers")) for line in log]
    if not log or None in cores:
        return None
    seconds = np.diff([0, *(line["seconds"] for line in log)])
    return round(float(np.average(cores, weights=seconds + 1e-9)), 3)


def terms_of(runs: Runs, on_ray: bool) -> Terms:
    """On Ray, self-play's cores are not this process's, so nothing is known of them."""
    cores: dict[str, list[Any]] = {name: list(map(_cores, own)) for name, own in runs.items()}
    known = {name: own for name, own in cores.items() if not on_ray and None not in own}
    return Terms(known, {name: own[0].settings()["opening_moves"] for name, own in runs.items()})
