"""Which instructions multiply bytes on this processor, and the tile that suits them."""

from typing import NamedTuple

from numpy._core._multiarray_umath import __cpu_features__

from boardgym.jit.llvm import cpu_features


class Shape(NamedTuple):
    """A tile is `pixels` cells by `vectors` vectors of channels. Registers hold `span` tiles."""

    lanes: int
    vectors: int
    pixels: int
    top_level: int  # Of an activation.
    span: int = 1


# Without VNNI x86 adds pairs of products in 16 bits, and NEON takes signed bytes: 7 bits for both.
SHAPES = {
    "vnni": Shape(16, 1, 7, 255, span=3),
    "avx512": Shape(16, 1, 7, 127, span=3),
    "avx2": Shape(8, 2, 5, 127),
    "neon": Shape(4, 4, 5, 127),
    "portable": Shape(4, 2, 3, 127),
}


FEATURES = cpu_features()


def _instructions() -> str:
    if __cpu_features__.get("ASIMDDP"):  # NumPy asks the system, and LLVM goes by a list of names.
        return "neon"
    needs = {"vnni": "+avx512vnni", "avx512": "+avx512bw", "avx2": "+avx2"}
    return next((name for name, feature in needs.items() if feature in FEATURES), "portable")


INSTRUCTIONS = _instructions()
