import pytest

from boardgym_agents.backends.int8.processor import FEATURES
from support import TESTS, output_of
from tile_check import largest_error


def test_this_processors_tile_is_exact():
    assert largest_error() == 0


@pytest.mark.skipif("+avx2" not in FEATURES, reason="make test-arm covers other processors")
@pytest.mark.parametrize(
    ("name", "features", "tile"),
    [
        ("skylake-avx512", "+avx2,+fma,+avx512f,+avx512bw", "avx512"),
        ("haswell", "+avx2,+fma", "avx2"),
        ("x86-64", "", "portable"),
    ],
)
def test_older_processors_tiles_are_exact(name, features, tile):
    if features and not FEATURES.issuperset(features.split(",")):
        pytest.skip("this processor lacks those instructions")
    older = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    assert output_of(TESTS / "tile_check.py", env=older).split() == [tile, "0.0"]
