import time
from types import SimpleNamespace

import psutil
import pytest

from boardgym_agents.training.clock import available_core_seconds


def test_a_run_is_left_its_own_time_and_the_idle_time_of_the_cores_it_may_use(monkeypatch):
    cores = [SimpleNamespace(idle=0.0, user=0.0) for _ in range(3)]
    monkeypatch.setattr(psutil, "cpu_times", lambda percpu: cores)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [0, 1], raising=False)
    monkeypatch.setattr(psutil.Process, "children", lambda *_, **__: [])
    before, end = available_core_seconds(), time.process_time() + 0.3
    cores[0].idle, cores[1].user, cores[2].idle = 5, 50, 500
    while time.process_time() < end:
        pass
    assert available_core_seconds() - before == pytest.approx(5.3, abs=0.1)
