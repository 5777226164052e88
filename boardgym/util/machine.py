"""What this computer can hold and do."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from boardgym.util.checks import BoardgymError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    """How many cores this process may use, respecting affinity and container quotas."""
    from loky import cpu_count

    return int(cpu_count())


@cache
def memory() -> int:
    """The bytes of the computer's memory, or of its container's share."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def fits_in_memory(what: str, size: int, remedy: str) -> None:
    """Refuse a request of `size` bytes that this computer cannot hold."""
    if size > memory():
        raise BoardgymError(
            f"{what} would need {min(size, 2**80) / 2**30:,.1f} GB of memory, and this computer "
            f"has {memory() / 2**30:,.1f} GB. {remedy}"
        )
