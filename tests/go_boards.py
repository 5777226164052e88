"""Go positions from diagrams. X is Black and O is White; x and o are stones that are dead."""

import boardgym


def position(diagram, to_play=0, komi=7.5):
    points = diagram.split()
    game = boardgym.load_game("Go-9x9", size=len(points), komi=komi)
    marks = "".join(points).upper()
    stones = [("XO".index(mark), point) for point, mark in enumerate(marks) if mark != "."]
    return game.new_state(stones, to_play)


def dead_in(diagram):
    return {point for point, mark in enumerate("".join(diagram.split())) if mark in "xo"}


# Black has 45 points and White 36.
WALLS = """
    ....XO...
    ....XO...
    ....XO.x.
    ....XO...
    ....XO...
    ....XO...
    ..o.XO...
    ....XO...
    o...XO...
"""
SEKI = """
    .XXXX.OX.
    OOOOOOOX.
    XXXXXXXX.
    .........
    XXXXXXXXX
    OOOOOOOOO
    .........
    .O..O..O.
    .........
"""
