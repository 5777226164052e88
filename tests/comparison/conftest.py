import pytest

import tic_tac_toe  # noqa: F401  (It registers the game that these tests play.)
from boardgym_agents.comparison import contest, result


@pytest.fixture
def quick(monkeypatch):
    """Fewer solved positions, and no pictures of the curves."""
    monkeypatch.setattr(contest, "_POSITIONS", 30)
    monkeypatch.setattr(result, "plot_elo", lambda path, *_: path.write_bytes(b""))
