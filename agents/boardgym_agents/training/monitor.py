"""Showing and recording a run's progress: in the terminal, in its log and in its plots."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from importlib.util import find_spec
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from boardgym.util.files import cannot_write, make_folder
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training import plots

_SECONDS_BETWEEN_PLOTS = 120


class Monitor(ExitStack):
    """The progress bar, the log and the plots of one run.

    `iteration` is the last one that the run has saved. If an interrupted run had already logged
    later iterations, those old lines are removed, because the run will do those iterations again.
    """

    def __init__(self, folder: RunFolder, title: str, iteration: int, show: bool) -> None:
        super().__init__()
        self._folder = folder
        self._title = title
        self._iteration = iteration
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
        self._log = self.enter_context(closing(MetricsLog(self._folder, self._iteration)))
        self._last_drawn = time.monotonic()
        self._task = self.enter_context(self._bar).add_task(self._title, total=1, status="")
        return self

    def log(self, iteration: int, progress: float, metrics: Mapping[str, float]) -> None:
        self._log.add(iteration, metrics, step=iteration)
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

    def draw_plots(self, is_last: bool) -> None:
        """Draw the page of plots if the run has ended, or if the page is two minutes old."""
        if is_last or time.monotonic() > self._last_drawn + _SECONDS_BETWEEN_PLOTS:
            plots.write_plots(self._folder.path, self._title, self._folder.metrics())
            self._last_drawn = time.monotonic()


class MetricsLog:
    """Writes a run's metrics to metrics.jsonl, and to an event file for TensorBoard.

    Opening the log drops the rows after `iteration`, which is the last one that was saved. A user's
    own learner may run without TensorBoard installed. There is then no event file.
    """

    def __init__(self, folder: RunFolder, iteration: int) -> None:
        self._lines = folder.log
        self._lines.rewrite(line for line in folder.metrics() if line["iteration"] <= iteration)
        self._events = None
        if find_spec("tensorboard"):
            events = folder.path / "tensorboard"
            make_folder(events)
            self._events = events / f"events.out.tfevents.{time.time_ns()}"
        self._add_event(file_version="brain.Event:2")
        # This event tells TensorBoard to drop what earlier files logged from this step on.
        self._add_event(step=iteration + 1, session_log={"status": "START"})

    def add(self, iteration: int, metrics: Mapping[str, float], step: int) -> None:
        """`step` is the row's place on TensorBoard's horizontal axis."""
        self._lines.append({"iteration": iteration, **metrics})
        scalars = [{"tag": name, "simple_value": value} for name, value in metrics.items()]
        self._add_event(step=step, summary={"value": scalars})

    def close(self) -> None:
        self._lines.close()

    def _add_event(self, **fields: Any) -> None:
        """Write one event. SummaryWriter is not used, as its thread would crash on a full disk."""
        if self._events is None:
            return
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        try:
            with open(self._events, "ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
        except OSError as error:
            raise cannot_write(self._events, error) from None
