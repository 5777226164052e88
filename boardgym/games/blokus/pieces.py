"""The 21 pieces and their orientations. The order of both decides the numbers of the actions."""

Shape = tuple[tuple[int, int], ...]  # (row, column) cells.

# In each drawing, # is a square and a space begins the next row.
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


def _cells_of(drawing: str) -> Shape:
    cells = []
    for row, line in enumerate(drawing.split()):
        for column, mark in enumerate(line):
            if mark == "#":
                cells.append((row, column))
    return tuple(cells)


PIECES = tuple(_cells_of(drawing) for drawing in _DRAWINGS.values())


def normalised(cells: Shape) -> Shape:
    """Return the cells in reading order, moved up and left as far as they go."""
    top = min(row for row, _ in cells)
    left = min(column for _, column in cells)
    return tuple(sorted((row - top, column - left) for row, column in cells))


def rotated(shape: Shape) -> Shape:
    """Return the shape after a quarter turn clockwise."""
    return normalised(tuple((column, -row) for row, column in shape))


def flipped(shape: Shape) -> Shape:
    """Return the shape mirrored from left to right."""
    return normalised(tuple((row, -column) for row, column in shape))


def orientations(piece: Shape) -> list[Shape]:
    """Return a piece's distinct orientations, sorted by comparing their lists of cells."""
    found = set()
    for _ in range(4):
        piece = rotated(piece)
        found |= {piece, flipped(piece)}
    return sorted(found)


def extent(shape: Shape) -> tuple[int, int]:
    """Return the height and the width of a shape."""
    return max(row for row, _ in shape) + 1, max(column for _, column in shape) + 1
