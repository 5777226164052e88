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
