"""Showing and recording a run's progress: terminal, TensorBoard and metrics.jsonl."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from boardgym.util.files import cannot_write, make_folder
from boardgym_agents.storage.run import RunFolder


class Monitor(ExitStack):
    """Forgets whatever was logged after `iteration`, the last one that the run has kept."""

    def __init__(self, folder: RunFolder, title: str, iteration: int, show: bool) -> None:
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
        self._lines = self.enter_context(self._folder.log)
        kept = [line for line in self._folder.metrics() if line["iteration"] <= self._iteration]
        self._lines.rewrite(kept)
        make_folder(events := self._folder.path / "tensorboard")
        self._events = events / f"events.out.tfevents.{time.time_ns()}"
        self._add_event(file_version="brain.Event:2")
        self._add_event(step=self._iteration + 1, session_log={"status": "START"})
        self._task = self.enter_context(self._bar).add_task(self._title, total=1, status="")
        return self

    def log(self, iteration: int, progress: float, metrics: Mapping[str, float]) -> None:
        self._lines.append({"iteration": iteration, **metrics})
        scalars = [{"tag": name, "simple_value": value} for name, value in metrics.items()]
        self._add_event(step=iteration, summary={"value": scalars})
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
            if "rating/elo" in metrics:
                status += f"  Elo about {round(metrics['rating/elo'], -1):,.0f}"
            self._bar.console.print(f"checkpoint {metrics['checkpoint']}  {status}", soft_wrap=True)

    def _add_event(self, **fields: Any) -> None:
        """Not by SummaryWriter, whose thread meets a full disk with a traceback."""
        try:
            with open(self._events, "ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
        except OSError as error:
            raise cannot_write(self._events, error) from None
