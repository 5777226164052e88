"""Go positions from diagrams. X is Black and O is White; x and o are stones that are dead."""

import boardgym


def position(diagram, to_play=0, komi=7.5):
    points = diagram.split()
    game = boardgym.load_game("Go-9x9", size=len(points), komi=komi)
    marks = "".join(points).upper()
    return game.new_state([("XO".index(m), at) for at, m in enumerate(marks) if m != "."], to_play)


def dead_in(diagram):
    return {at for at, mark in enumerate("".join(diagram.split())) if mark in "xo"}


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
