"""Whether the learners trained on equal terms, by what their runs recorded."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import mean

from boardgym.util.checks import BoardgymError
from boardgym_agents.comparison.runs import Budget, Run, run_name
from boardgym_agents.storage.run import RunFolder

_LEAST_SHARE = 0.9  # Of the other side's cores, for a verdict.
_MOST_OFF_BUDGET = 0.1


def refuse_other_workers(earlier: Iterable[int | None], budget: Budget) -> None:
    before = next((workers for workers in earlier if workers), budget.workers)
    if budget.minutes and before != budget.workers:
        raise BoardgymError(
            f"This comparison began with workers={before}, and now has {budget.workers}, so its "
            f"runs would not have equal cores. Resume with --workers {before}, or choose another "
            "folder."
        )


def cores_by_seed(runs: Sequence[Run]) -> dict[str, list[float]]:
    """For each learner of which they are known."""
    unknown, cores = {run.learner for run in runs if run.cores is None}, dict[str, list[float]]()
    for run in runs:
        if run.learner not in unknown:
            cores.setdefault(run.learner, []).append(run.cores or 0.0)
    return cores


def unequal_cores(runs: Sequence[Run], budget: Budget) -> str | None:
    """Why there can be no verdict on these runs of two learners, if one had less of the machine."""
    cores = {name: mean(own) for name, own in cores_by_seed(runs).items()}
    if len(cores) < 2 or not budget.minutes:
        return None
    short, other = sorted(cores, key=lambda name: cores[name])
    if cores[short] >= (enough := _LEAST_SHARE * cores[other]):
        return None
    starved = [run.name for run in runs if run.learner == short and (run.cores or 0) < enough]
    return (
        f"There can be no verdict, since {short} had {cores[short]:.2f} cores free of other "
        f"programs and {other} had {cores[other]:.2f}. Delete the folders {', '.join(starved)}, "
        "and repeat the command on a quiet machine."
    )


def unequal_budgets(runs: Sequence[Run], budget: Budget) -> Iterator[str]:
    for learner in dict.fromkeys(run.learner for run in runs):
        ends = [run.points[-1] for run in runs if run.learner == learner]
        share = mean(budget.share(end.seconds, end.steps) for end in ends)
        if abs(share - 1) > _MOST_OFF_BUDGET:
            why = "its runs ended early" if share < 1 else "it could not be stopped sooner"
            yield f"{learner} used {share:.0%} of the budget, as {why}."


def unequal_openings(folder: Path) -> Iterator[str]:
    """Between AlphaZero and PPO."""
    runs = {name: RunFolder(folder / run_name(name, 0)) for name in ("alphazero", "ppo")}
    moves = {name: run.settings()["opening_moves"] for name, run in runs.items()}
    if len(set(moves.values())) > 1:
        each = " and ".join(f"{count} for {name}" for name, count in moves.items())
        yield f"More than the algorithms differed: opening_moves was {each}."
