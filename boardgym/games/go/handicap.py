"""Where handicap stones go."""

from boardgym.util.checks import whole


def most_handicap(size: int) -> int:
    """Return the largest fixed handicap that a board of this size allows."""
    if size < 7:
        return 0
    if size == 7 or size % 2 == 0:
        return 4
    return 9


def fixed_handicap(size: int, stones: int) -> list[int]:
    """Return the actions that place this many handicap stones, as the GTP 2 specification says."""
    # These two calls raise a BoardgymError if the number of stones or the size is out of range.
    whole(f"On {size}x{size}, a fixed handicap", stones, 2, max(2, most_handicap(size)))
    whole("The size of a board with a fixed handicap", size, 7)
    near = 3 if size >= 13 else 2
    middle = size // 2
    far = size - 1 - near
    corners = [(far, near), (near, far), (near, near), (far, far)]
    sides = [(middle, near), (middle, far), (far, middle), (near, middle)]
    if stones >= 5 and stones % 2 == 1:
        cells = [*(corners + sides)[: stones - 1], (middle, middle)]
    else:
        cells = (corners + sides)[:stones]
    return [row * size + column for row, column in cells]
