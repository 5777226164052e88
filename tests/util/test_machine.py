import os

import loky
import pytest

from boardgym.util import machine

JOB = "slurm/uid_7/job_42"
STEP = f"{JOB}/step_0/task_0"
MEGABYTE = 2**20


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Lays out the cgroups of a node with 64 cores, and gives the cores and megabytes found."""

    def limits(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return machine.cores(), machine.memory() / MEGABYTE

    def forget():
        machine.memory.cache_clear()
        machine._core_quota.cache_clear()

    monkeypatch.setattr(loky, "cpu_count", lambda: 64)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    forget()
    yield limits
    forget()


def test_a_job_has_the_limits_of_the_groups_above_it(node):
    files = {f"{JOB}/memory.max": 300 * MEGABYTE, f"{STEP}/memory.max": "max"}
    files |= {f"{JOB}/cpu.max": "250000 100000", f"{STEP}/cpu.max": "max 100000"}
    assert node(f"0::/{STEP}", files | {"slurm/uid_7/job_43/memory.max": 1}) == (3, 300)


def test_a_job_has_the_limits_of_the_groups_above_it_in_cgroups_version_1(node):
    files = {
        f"memory/{JOB}/memory.limit_in_bytes": 300 * MEGABYTE,
        f"memory/{STEP}/memory.limit_in_bytes": 2**63 - 4096,
    }
    for group, quota in [(JOB, 400000), (STEP, -1)]:
        files |= {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": 100000}
    assert node(f"4:memory:/{STEP}\n3:cpu,cpuacct:/{STEP}\n0::/", files) == (4, 300)


def test_a_container_sees_its_own_group_as_the_root(node):
    assert node("4:memory:/docker/ab", {"memory/memory.limit_in_bytes": MEGABYTE}) == (64, 1)


@pytest.mark.parametrize(("name", "megabytes"), [("NODE", 100), ("CPU", 400)])
def test_an_allocation_counts_where_nothing_enforces_it(node, name, megabytes, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv(f"SLURM_MEM_PER_{name}", "100")
    assert node("0::/", {}) == (4, megabytes)
