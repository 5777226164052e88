import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

from boardgym import BoardgymError, load_game, make_agent
from boardgym.util.pickling import dumps_by_value
from boardgym_agents.comparison import compare, cores, jobs
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.jobs import Job, JobOutcome
from boardgym_agents.comparison.runs import RunBudget
from boardgym_agents.training import clock
from learners import QUICK, becomes
from support import wait_until

pytestmark = pytest.mark.usefixtures("quick")
needs_two_cores = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="It needs two cores.")
GAME = "ConnectFour:rows=3,columns=3,connect=3"


@needs_two_cores
def test_runs_go_side_by_side_and_each_keeps_to_its_core_with_its_children(tmp_path):
    def learner(game, seed):
        (tmp_path / f"began-{seed}").touch()
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("began-*"))) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        program = "import os; print(len(os.sched_getaffinity(0)))"
        child = int(subprocess.check_output([sys.executable, "-c", program]))
        yield make_agent("greedy"), 20, {"pid": os.getpid(), "cores_of_child": child}

    options = QUICK | {"seeds": 2, "workers": 2}
    found = compare(GAME, tmp_path / "out", learners={"mine": learner}, **options)
    assert len({row["pid"] for row in found.metrics()} - {os.getpid()}) == 2
    assert [row["cores_of_child"] for row in found.metrics()] == [1, 1]


@needs_two_cores
def test_two_runs_take_different_cores_and_give_them_back(tmp_path, monkeypatch):
    monkeypatch.setattr(cores.tempfile, "gettempdir", lambda: str(tmp_path))
    before = os.sched_getaffinity(0)
    with cores.ExitStack() as stack:
        first, second = (cores._claim(1, sorted(before), stack) for _ in range(2))
        assert first != second
    with cores.keeping_to(1):
        assert len(os.sched_getaffinity(0)) == 1
    assert os.sched_getaffinity(0) == before


def test_a_learner_that_cannot_be_pickled_trains_here_and_a_dead_process_costs_one_run(tmp_path):
    lock = threading.Lock()

    def locking(game, seed):
        with lock:
            yield make_agent("greedy"), 20, {"pid": os.getpid()}

    def dying(game, seed):
        os._exit(3)
        yield

    learners = {"locking": locking, "dying": dying}
    with pytest.warns(UserWarning, match="dying-seed0 failed.*exit code 3"):
        found = compare(GAME, tmp_path, learners=learners, **QUICK | {"workers": 1})
    assert found.metrics()[0]["pid"] == os.getpid() and list(found.failures) == ["dying-seed0"]


def test_ctrl_c_ends_the_runs_processes(tmp_path, request):
    # A shell's background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def endless(game, seed):
        (tmp_path / "pid").write_text(str(os.getpid()))
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(600)
        yield

    with pytest.raises(KeyboardInterrupt):
        compare(GAME, tmp_path / "out", learners={"mine": endless}, **QUICK | {"workers": 1})
    wait_until(lambda: not psutil.pid_exists(int((tmp_path / "pid").read_text())), seconds=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cores": 2, "workers": 1}, "Raise workers to 2"),
        ({"cores": 999, "minutes": 1, "steps": None}, "only"),
    ],
)
def test_cores_that_a_run_could_not_have_are_refused(options, message, tmp_path):
    with pytest.raises(BoardgymError, match=message):
        compare(GAME, tmp_path / "out", learners={"a": becomes("greedy")}, **QUICK | options)
    assert not (tmp_path / "out").exists()


def test_a_node_that_cannot_see_the_folder_sends_the_files_back(tmp_path):
    learner = GeneratorLearner("mine", becomes("greedy"), RunBudget(None, 20, 1, 1))
    folder = tmp_path / "mine-seed0"
    pickled = dumps_by_value(Job(learner, 0, load_game(GAME), folder, 1))
    outcome, files = jobs._train_on_node(pickled, folder, 1, tmp_path / "no mark", {})
    assert outcome.trained.agents[0].spec == "greedy" and not folder.exists()
    jobs._write_files(folder, files)
    assert (folder / "metrics.jsonl").exists()


@pytest.fixture
def schedule(monkeypatch):
    """Trains pretended runs, and gives the runs that were under way each time that one started."""

    def train(uses_gpu, at_once, is_timed=True, gpus=(), memory=0, killed=()):
        running = []
        crowds = []
        killed = list(killed)

        class Pretended:
            def __init__(self, job, folder, cores, variables):
                self.job = job
                self.gpu = variables.get("CUDA_VISIBLE_DEVICES")
                self.polls = 0
                running.append(self)
                crowds.append([(run.job.name, run.gpu) for run in running])

            def outcome(self):
                self.polls += 1
                if self.polls < 3:
                    return None
                with suppress(ValueError):
                    killed.remove(self.job.name)
                    return JobOutcome(was_killed=True)
                return JobOutcome(trained=True, used_gpu=uses_gpu[self.job.learner.name])

            def memory(self):
                return memory

            def close(self):
                running.remove(self)

        monkeypatch.setattr(jobs, "JobProcess", Pretended)
        monkeypatch.setattr(jobs, "dumps_by_value", lambda job, shared: job)
        monkeypatch.setattr(jobs, "_gpu_names", lambda on_ray: list(gpus))
        monkeypatch.setattr(jobs, "_POLL_SECONDS", 0)
        monkeypatch.setattr(jobs.machine, "memory", lambda: 16 * 2**30)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**40))
        learners = [SimpleNamespace(name=name, may_use_gpu=True) for name in uses_gpu]
        todo = [Job(learner, seed, None, None, 1) for seed in range(8) for learner in learners]
        pool = jobs.SideBySide(at_once, is_timed, False, lambda *_: None)
        ended = [job.name for job, outcome in pool.train(todo) if outcome.trained]
        assert sorted(ended) == sorted(job.name for job in todo)
        return crowds

    return train


def test_sixteen_workers_train_sixteen_runs_at_once_if_the_memory_holds_them(schedule):
    crowds = partial(schedule, {"a": False, "b": False})
    assert max(map(len, crowds(16))) == 16 and max(map(len, crowds(5))) == 5
    assert max(map(len, crowds(5, memory=7 * 2**30)[5:])) == 2
    after_a_kill = crowds(4, killed=["a-seed0"])[4:]
    assert max(map(len, after_a_kill)) == 3


def test_timed_runs_go_one_to_a_gpu_and_the_others_do_not_wait_for_it(schedule):
    crowds = schedule({"large": True, "small": False}, 16, gpus=["2", "5"])
    for crowd in crowds:
        held = [gpu for name, gpu in crowd if name.startswith("large")]
        assert len(set(held)) == len(held) and set(held) <= {"2", "5"}
    assert max(map(len, crowds)) > 2
    assert max(map(len, schedule({"large": True}, 8, is_timed=False, gpus=["0"]))) == 8


@pytest.mark.parametrize(
    ("ran", "waited", "count", "lost"),
    [
        (1, 0, 1, 0),  # Alone.
        (0.5, 0.5, 1, 0.5),  # It shares its core with another program.
        (1, 3, 1, 0),  # Its own four threads share its core.
        (0.25, 3.75, 1, 0.75),  # Both at once.
        (0.2, 0, 1, 0),  # It sleeps, or waits for a GPU.
        (0.2, 0.1, 1, 0.1),
        (0.5, 0.5, 4, 0.5),  # One thread, on four busy cores.
        (2, 2, 4, 0.5),  # Four threads, on four busy cores.
    ],
)
def test_a_run_is_excused_only_for_what_other_programs_took(ran, waited, count, lost):
    assert cores.seconds_lost(ran, waited, 1.0, count) == pytest.approx(lost)


def test_the_clock_stands_still_for_what_is_excused_and_never_runs_backwards(monkeypatch):
    wall = [0.0]
    fake_time = SimpleNamespace(perf_counter=lambda: wall[0], process_time=lambda: wall[0])
    monkeypatch.setattr(clock, "time", fake_time)
    awake = clock._AwakeTime()
    readings = []
    awake.excuse(1.5)
    for wall[0] in (1.0, 2.0, 3.0):
        readings.append(awake.now())
    assert readings == pytest.approx([0.001, 0.5, 1.5])


def test_a_rival_on_the_runs_core_is_noticed(monkeypatch):
    excused = []
    monkeypatch.setattr(cores, "excuse_waiting", excused.append)
    # The rival inherits the run's core, and must not be taken for a part of the run.
    monkeypatch.setattr(psutil.Process, "children", lambda *_, **__: [])
    with cores.keeping_to(1), subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        limit = time.process_time() + 20
        while sum(excused) < 0.2 and time.process_time() < limit:
            pass
        rival.kill()
    assert sum(excused) >= 0.2
