import pytest

from support import EXAMPLES, output_of


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_the_example_runs_and_nobody_forfeits(path, tmp_path):
    out = output_of(path, cwd=tmp_path)
    assert out and "forfeited" not in out
