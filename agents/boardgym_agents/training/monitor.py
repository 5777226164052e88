"""Showing and recording a run's progress: terminal, TensorBoard and metrics.jsonl."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from boardgym.util.checks import whole
from boardgym.util.json_lines import JsonLines
from boardgym_agents.training.events import EventLog

VERSION = 1
METRICS = "metrics.jsonl"


def read_metrics(folder: Path) -> list[dict[str, Any]]:
    """A run's lines, one per iteration."""
    return [line for _, line in JsonLines(folder / METRICS, VERSION).read()]


class Monitor(ExitStack):
    """Forgets whatever was logged after `iteration`, the last one that the run has kept."""

    def __init__(self, folder: Path, title: str, iteration: int, show: bool) -> None:
        super().__init__()
        self._folder, self._title, self._iteration = folder, title, iteration
        console = Console(stderr=True, quiet=not show, markup=False, highlight=False)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TaskProgressColumn(),
            TextColumn("{task.fields[status]}", markup=False),
            console=console,
            refresh_per_second=1,
            transient=True,
            disable=not (show and console.is_terminal),
        )

    def __enter__(self) -> Self:
        self._lines = self.enter_context(JsonLines(self._folder / METRICS, VERSION))
        kept = [
            line
            for where, line in self._lines.read()
            if whole(f"In {where}, iteration", line.get("iteration")) <= self._iteration
        ]
        self._lines.rewrite(kept)
        self._board = EventLog(self._folder / "tensorboard", self._iteration + 1)
        self._task = self.enter_context(self._bar).add_task(self._title, total=1, status="")
        return self

    def log(self, iteration: int, progress: float, metrics: Mapping[str, float]) -> None:
        self._lines.append({"iteration": iteration, **metrics})
        self._board.add(iteration, metrics)
        minutes, seconds = divmod(int(metrics["seconds"]), 60)
        status = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}  {metrics['games']:,} games"
        for name in ("policy", "value"):
            if f"loss/{name}" in metrics:
                status += f"  {name} loss {metrics[f'loss/{name}']:.3f}"
        if "imitate/accuracy" in metrics:
            status += f"  held-out moves {metrics['imitate/accuracy']:.1%}"
        self._bar.update(self._task, completed=progress, status=status)
        if "checkpoint" in metrics:
            for name, score in metrics.items():
                if name.startswith("match/"):
                    status += f"  vs {name.removeprefix('match/')} {score:.0%}"
            self._bar.console.print(f"checkpoint {metrics['checkpoint']}  {status}", soft_wrap=True)
