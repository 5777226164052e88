"""TensorBoard's event files.

PyTorch's SummaryWriter writes in a thread of its own, where a full disk ends in a traceback.
"""

import io
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from boardgym.util.files import cannot_write, make_folder


class EventLog:
    """TensorBoard forgets what earlier logs in the folder say from `first_step` on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        make_folder(folder)
        self._path = folder / f"events.out.tfevents.{time.time_ns()}"
        self._append(file_version="brain.Event:2")
        self._append(step=first_step, session_log={"status": "START"})

    def add(self, step: int, scalars: Mapping[str, float]) -> None:
        values = [{"tag": name, "simple_value": value} for name, value in scalars.items()]
        self._append(step=step, summary={"value": values})

    def _append(self, **fields: Any) -> None:
        record = io.BytesIO()
        RecordWriter(record).write(Event(wall_time=time.time(), **fields).SerializeToString())
        try:
            with open(self._path, "ab") as file:
                file.write(record.getvalue())
        except OSError as error:
            raise cannot_write(self._path, error) from None
