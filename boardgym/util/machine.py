"""What this computer can hold and do, or the share of it that a container or a job was given."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from boardgym.util.checks import BoardgymError

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MANY = 2**20  # Cores.


def cores() -> int:
    """How many cores this process may use, respecting affinity, quotas and SLURM's allocation."""
    from loky import cpu_count

    return min(int(cpu_count()), _core_quota(), _slurm("CPUS_ON_NODE") or _MANY)


@cache
def _core_quota() -> int:
    quotas = [_MANY]
    for group in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit is "max", or -1.
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas)


@cache
def memory() -> int:
    """The bytes of memory that this process may use."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    # Some clusters set no limit, but end a job that takes more than it asked for.
    if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        limits.append(megabytes * 2**20)
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's folders in cgroups 1 and 2, and their parents, whose limits bind it too."""
    yield from (_GROUPS, _GROUPS / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = _GROUPS / controller if controllers else _GROUPS, Path(path.strip("/"))
                yield from (root / group for group in (own, *own.parents))


def _slurm(name: str) -> int:
    """0 outside a job."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def fits_in_memory(what: str, size: int, remedy: str) -> None:
    """Refuse a request of `size` bytes that this computer cannot hold."""
    if size > memory():
        raise BoardgymError(
            f"{what} would need {min(size, 2**80) / 2**30:,.1f} GB of memory, and this computer "
            f"has {memory() / 2**30:,.1f} GB. {remedy}"
        )
