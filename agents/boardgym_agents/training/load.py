"""How much of its cores other programs leave to a run."""

from contextlib import suppress

import psutil


def unclaimed_core_seconds() -> float:
    """A counter of the time that this process's cores spent on it and its children, or idle.

    Its own use alone would not tell a run that was crowded out from one that leaves cores idle.
    """
    own, times = psutil.Process(), psutil.cpu_times(percpu=True)
    allowed = own.cpu_affinity() if hasattr(own, "cpu_affinity") else range(len(times))
    seconds = sum(t.idle + getattr(t, "iowait", 0) for n, t in enumerate(times) if n in allowed)
    for process in (own, *own.children(recursive=True)):
        with suppress(psutil.Error):  # A child may have just ended.
            seconds += sum(process.cpu_times()[:4])  # With those of its children that have ended.
    return seconds
