"""Counts the cores and the memory that this process may use.

A container or a SLURM job may have less than the whole computer. Linux keeps a container's limits
in the files of its control groups (cgroups), which come in versions 1 and 2.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from boardgym.util.checks import BoardgymError

_MEMBERSHIP = Path("/proc/self/cgroup")  # Lists the control groups of this process.
_GROUPS = Path("/sys/fs/cgroup")  # Has a folder for each control group.
_UNLIMITED_CORES = 2**20


def cores() -> int:
    """Return how many cores this process may use, given its affinity, quota and SLURM job."""
    from loky import cpu_count

    return min(int(cpu_count()), _core_quota(), _slurm("CPUS_ON_NODE") or _UNLIMITED_CORES)


@cache
def _core_quota() -> int:
    """Return the smallest quota of this process's control groups, rounded up to whole cores."""
    quotas = [_UNLIMITED_CORES]
    for group in _control_groups("cpu"):
        # Version 2 keeps the quota and the period in one file, and version 1 in two.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # In version 2, no limit is written as "max".
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:  # In version 1, no limit is written as -1.
                    quotas.append(math.ceil(quota / period))
    return min(quotas)


@cache
def memory() -> int:
    """Return how many bytes of memory this process may use."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    # Some clusters set no limit, but end a job that takes more than it asked for.
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes:
        limits.append(megabytes * 2**20)
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups, and those of their parents.

    A parent's limits apply to the process too. `controller` is "cpu" or "memory".
    """
    yield from (_GROUPS, _GROUPS / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:  # Version 2 has one tree for all controllers.
                root = _GROUPS
            elif controller in controllers.split(","):
                root = _GROUPS / controller
            else:
                continue
            group = Path(path.strip("/"))
            for folder in (group, *group.parents):
                yield root / folder


def _slurm(name: str) -> int:
    """Return the number in one of SLURM's environment variables, or 0 outside a SLURM job."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def fits_in_memory(what: str, size: int, remedy: str) -> None:
    """Raise a BoardgymError if `what` needs more bytes than this process may use."""
    if size > memory():
        raise BoardgymError(
            f"{what} would need {min(size, 2**80) / 2**30:,.1f} GB of memory, and this computer "
            f"has {memory() / 2**30:,.1f} GB. {remedy}"
        )
