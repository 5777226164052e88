"""Steps through a recorded game in a terminal."""

import sys
from collections.abc import Sequence

from boardgym.games import State
from boardgym.records.record import move_numbers, position_index
from boardgym.render.ending import BY_THE_RULES, Ending
from boardgym.render.labels import last_move_text
from boardgym.render.text import text_with


def replay_as_text(positions: Sequence[State], start: int, ending: Ending) -> None:
    """Print the positions from index `start` on.

    If the input is a terminal, ask where to go after each position. Otherwise print them all.
    """
    index = start
    last = len(positions) - 1
    numbers = move_numbers(positions)
    while index <= last:
        print(f"{numbers[index]} of {numbers[-1]}  {last_move_text(positions[index])}")
        print(text_with(positions[index], ending if index == last else BY_THE_RULES))
        answer = _answer() if sys.stdin.isatty() else ""
        if answer in ("q", "quit"):
            return
        if answer.isdecimal():
            index = position_index(positions, int(answer[:9]))
        elif answer == "b":
            index = max(0, index - 1)
        else:
            index += 1


def _answer() -> str:
    try:
        return input("Enter: next, b: back, a number, q: quit> ").strip().lower()
    except EOFError:
        print()
        return "quit"
