import numpy as np

from boardgym.games import kernel
from boardgym.jit import new_rng, random_bits


@kernel
def draw_in_threes(rng, out):
    for row in range(len(out)):
        out[row, 0] = random_bits(rng)
        out[row, 1] = random_bits(rng)
        out[row, 2] = random_bits(rng)


def splitmix(state, count):
    for _ in range(count):
        state = z = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def test_draws_in_a_row_survive_the_compilers_assumptions_about_overflow():
    out = np.empty((100, 3), np.int64)
    draw_in_threes(new_rng(5), out)
    assert out.view(np.uint64).ravel().tolist() == list(splitmix(5, 300))
