"""Tests a game against the contracts of docs/extending.md. This is `boardgym check`.

A contract is something that boardgym relies on, such as "is_legal agrees with legal_actions".

- `process` holds `check_game`, which runs the checks in a process of their own. Start here.
- `contracts` lists the contracts, and words the error for a broken one.
- `declarations` checks what a game declares in Python, without playing a move.
- `exploration` chooses the games to play.
- `positions` checks each position of those games.
- `probe` calls one kernel at a time, so that a failure can be blamed on that kernel.
"""

from boardgym.checking.process import check_before_training, check_game

__all__ = ["check_before_training", "check_game"]
