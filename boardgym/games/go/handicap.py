"""Where handicap stones go."""

from boardgym.util.checks import whole


def most_handicap(size: int) -> int:
    return 0 if size < 7 else 9 if size % 2 and size > 7 else 4


def fixed_handicap(size: int, stones: int) -> list[int]:
    """The actions of the placement that the GTP 2 specification fixes."""
    whole(f"On {size}x{size}, a fixed handicap", stones, 2, max(2, most_handicap(size)))
    whole("The size of a board with a fixed handicap", size, 7)
    near = 3 if size >= 13 else 2
    middle, far = size // 2, size - 1 - near
    corners = [(far, near), (near, far), (near, near), (far, far)]
    sides = [(middle, near), (middle, far), (far, middle), (near, middle)]
    has_centre = stones >= 5 and stones % 2
    cells = (corners + sides)[: stones - has_centre] + [(middle, middle)] * has_centre
    return [row * size + column for row, column in cells]
