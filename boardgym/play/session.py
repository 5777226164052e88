"""One game between people and agents, whatever shows it."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from boardgym.agent import Agent, Resign, make_agent
from boardgym.analysis import Analysis, Candidate, analyze
from boardgym.games import Game, State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import NAMES
from boardgym.games.go import Go, life
from boardgym.games.warm_up import warm_up
from boardgym.manners import Turn, is_time_to_pass, prepare_manners
from boardgym.play.levels import HUMAN, LEVELS, hint_spec, level_spec
from boardgym.player import Player
from boardgym.records import Record, write_record
from boardgym.records.io import usual_suffix
from boardgym.records.results import result_text
from boardgym.render.labels import player_names, status
from boardgym.util.checks import whole
from boardgym.util.spec import parse_spec
from boardgym.util.text import printable

RESIGNATION = -1
_BY_AREA = {"RU": "Chinese"}
_LONGEST_LABEL = 28


def _label(entry: str) -> str:
    if entry in LEVELS:
        return f"computer, {entry}"
    name, options = parse_spec(entry)
    label = printable(str(options.get("label", entry if len(entry) <= _LONGEST_LABEL else name)))
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"


class Session:
    """`seats` holds "human", a level or a spec for each. Making one may take long, as may
    `agent_move` and `hint`, which change nothing here and so can run in another thread.
    """

    def __init__(
        self, game: Game, seats: Sequence[str], seed: int | None = None, resigns: bool = True
    ) -> None:
        self.game, self.seats, self._resigns = game, list(seats), resigns
        self._rng = np.random.default_rng(None if seed is None else whole("seed", seed))
        self._players = [
            None
            if entry == HUMAN
            else Player(level_spec(game, entry) if entry in LEVELS else entry, game)
            for entry in seats
        ]
        self._adviser: Agent | None = None
        self._known: dict[int, list[tuple[int, int]]] = {}
        self.restart()
        warm_up(game)  # So that the window never waits for the compiler.
        prepare_manners(game)

    def restart(self) -> None:
        self._states = [self.game.new_state()]
        self.resigned: int | None = None
        self.counted: life.Count | None = None  # At the end of a game of Go.

    @property
    def state(self) -> State:
        """A new object after every change."""
        return self._states[-1]

    @property
    def is_over(self) -> bool:
        return self.state.is_terminal or self.resigned is not None

    @property
    def is_humans_turn(self) -> bool:
        return not self.is_over and self._players[self.state.to_play or 0] is None

    @property
    def can_undo(self) -> bool:
        return any(self._players[player] is None for player, _ in self.state.history)

    def labels(self) -> list[str]:
        """Who plays each seat, in a word or two."""
        person = "you" if self.seats.count(HUMAN) == 1 else HUMAN
        return [person if entry == HUMAN else _label(entry) for entry in self.seats]

    def status(self) -> str:
        if self.counted is not None:
            lead = self.counted.scores[0] - self.counted.scores[1]
            return (
                f"{player_names(self.game)[int(lead < 0)]} wins by {abs(lead):g}"
                if lead
                else "Draw"
            )
        if self.resigned is not None:
            return f"{player_names(self.game)[self.resigned]} resigns"
        return status(self.state)

    def play(self, action: int) -> None:
        state = self.state.copy()
        if action == RESIGNATION:
            self.resigned = state.to_play
        else:
            state.play(action)
            self._states.append(state)
            if state.is_terminal and isinstance(self.game, Go):
                self.counted = life.count(state)

    def toggle(self, action: int) -> None:
        """Correct the count: the chain on a point is dead, or is alive after all."""
        if self.counted is not None:
            self.counted = life.toggled(self.state, self.counted, action)

    def skipped(self) -> list[int]:
        """The seats whose turn the last move went past, as they have no move."""
        history, seats = self.state.history, self.game.num_players
        if not history or self.state.to_play is None:
            return []
        gap = (self.state.to_play - history[-1][0] - 1) % seats
        return [(history[-1][0] + 1 + step) % seats for step in range(gap)]

    def undo(self) -> bool:
        """Back to before a person's last move. Returns whether there was one."""
        history = self.state.history
        own = [ply for ply, (player, _) in enumerate(history) if self._players[player] is None]
        if own:
            del self._states[own[-1] + 1 :]
            self.resigned = self.counted = None
        return bool(own)

    def agent_move(self, state: State) -> int:
        seat, seed = state.to_play or 0, int(self._rng.integers(2**32))
        player, known = self._players[seat], self._known.get(seat)
        assert player is not None
        if (
            known is None
            or len(known) >= len(state.history)
            or state.history[: len(known)] != known
        ):
            player.sit(seat, seat, seed)  # To the agent, a take-back starts another game.
        self._known[seat] = state.history
        try:
            return Turn(player, state, seed, None).move(self._resigns)
        except Resign:
            return RESIGNATION

    def hint(self, state: State) -> Analysis:
        if is_time_to_pass(state):
            passing = self.game.num_actions - 1
            return Analysis((Candidate(passing, 1.0, 0, None, (passing,)),), None)
        self._adviser = self._adviser or make_agent(hint_spec(self.game), seed=0)
        return analyze(self._adviser, state)

    def hint_text(self, analysis: Analysis) -> str:
        best = analysis.candidates[0]
        move = self.game.action_text(best.action)
        if isinstance(self.game, Blokus):
            move = f"{NAMES[self.game.action_piece(best.action)]} on {move}"
        if analysis.chances is None:
            return (
                f"Hint: {move}." if best.visits else f"Hint: {move}. Nothing is left to play for."
            )
        return f"Hint: {move}. Winning chance {analysis.chances[self.state.to_play or 0]:.0%}."

    def save(self, path: Path | None = None) -> Path:
        """By default to a new file in the working directory."""
        if path is None:
            stem, suffix = (
                f"{self.game.name}-{time.strftime('%Y%m%d-%H%M')}",
                usual_suffix(self.game),
            )
            names = (
                Path(f"{stem}{f'-{number}' if number > 1 else ''}{suffix}") for number in count(1)
            )
            path = next(name for name in names if not name.exists())
        winner = None if self.resigned is None or self.game.num_players > 2 else 1 - self.resigned
        record = Record(self.state, tuple(self.seats), winner)
        if self.counted is not None:
            record = replace(record, result=result_text(self.counted.scores), info=_BY_AREA)
        elif winner is not None and isinstance(self.game, Go):
            record = replace(record, result=f"{'BW'[winner]}+R", info=_BY_AREA)
        write_record(path, record)
        return path

    def close(self) -> None:
        for player in self._players:
            if player is not None:
                player.close()
