import gc
import os

import hypothesis
import pytest

gc.set_threshold(50_000)  # Importing and compiling make millions of objects that stay.
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("OMP_NUM_THREADS", "1")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _compile_alone():
    """Every core runs tests already."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("boardgym.jit.sharing.cores", lambda: 1)
        yield


@pytest.fixture(autouse=True, scope="session")
def _own_settings_folder(tmp_path_factory):
    """The tests sign their pickles with a key of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("settings")))
        yield


@pytest.fixture(autouse=True, scope="session")
def real_write_plots():
    """A page of plots takes longer than most of the tests' runs. `with_plots` turns it back on."""
    from boardgym_agents.training import plots

    real = plots.write_plots
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "write_plots", lambda *_: None)
        yield real


@pytest.fixture
def with_plots(real_write_plots, monkeypatch):
    monkeypatch.setattr("boardgym_agents.training.plots.write_plots", real_write_plots)


class WorkClock:
    """Stands in for the module `time`. Only the functions that are charged move it."""

    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch
        self._seconds = 0.0

    def perf_counter(self):
        self.advance(1e-9)  # So that no duration is 0.
        return self._seconds

    def process_time(self):
        return self._seconds

    def advance(self, seconds):
        self._seconds += seconds

    def charge(self, owner, name, seconds):
        """Make each call of this function take so much longer."""
        function = getattr(owner, name)

        def charged(*args, **options):
            self.advance(seconds)
            return function(*args, **options)

        self._monkeypatch.setattr(owner, name, charged)


@pytest.fixture
def work_clock(monkeypatch):
    """A run's clock moves only with its work, so the machine's speed and load decide nothing."""
    from boardgym_agents.optimiser import Optimiser
    from boardgym_agents.ppo.policy import LegalMovePolicy
    from boardgym_agents.search import BatchedSearch

    clock = WorkClock(monkeypatch)
    monkeypatch.setattr("boardgym_agents.training.clock.time", clock)
    monkeypatch.setattr("boardgym_agents.comparison.cores.excuse_waiting", lambda _: None)
    clock.charge(BatchedSearch, "evaluate", 0.002)
    clock.charge(LegalMovePolicy, "act", 0.002)
    clock.charge(Optimiser, "step", 0.002)
    return clock
