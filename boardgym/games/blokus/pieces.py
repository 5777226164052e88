"""The 21 pieces and their orientations. Their order fixes the action numbers."""

Shape = tuple[tuple[int, int], ...]

_DRAWINGS = {
    "I1": "#",
    "I2": "##",
    "I3": "###",
    "V3": "## #.",
    "I4": "####",
    "L4": "### #..",
    "O4": "## ##",
    "T4": "### .#.",
    "Z4": "##. .##",
    "F5": ".## ##. .#.",
    "I5": "#####",
    "L5": "#### #...",
    "N5": "###. ..##",
    "P5": "### ##.",
    "T5": "### .#. .#.",
    "U5": "### #.#",
    "V5": "### #.. #..",
    "W5": "#.. ##. .##",
    "X5": ".#. ### .#.",
    "Y5": "#### .#..",
    "Z5": "##. .#. .##",
}
NAMES = tuple(_DRAWINGS)
PIECES: tuple[Shape, ...] = tuple(
    tuple(
        (row, column)
        for row, line in enumerate(drawing.split())
        for column, mark in enumerate(line)
        if mark == "#"
    )
    for drawing in _DRAWINGS.values()
)


def normalised(cells: Shape) -> Shape:
    """The cells in reading order, moved up and left as far as they go."""
    top = min(row for row, _ in cells)
    left = min(column for _, column in cells)
    return tuple(sorted((row - top, column - left) for row, column in cells))


def rotated(shape: Shape) -> Shape:
    """A quarter turn clockwise."""
    return normalised(tuple((column, -row) for row, column in shape))


def flipped(shape: Shape) -> Shape:
    return normalised(tuple((row, -column) for row, column in shape))


def orientations(piece: Shape) -> list[Shape]:
    """The distinct orientations, in ascending order of their lists of cells."""
    found = set()
    for _ in range(4):
        piece = rotated(piece)
        found |= {piece, flipped(piece)}
    return sorted(found)


def extent(shape: Shape) -> tuple[int, int]:
    """Height and width."""
    return max(row for row, _ in shape) + 1, max(column for _, column in shape) + 1
