"""One game between people and agents, whatever shows it."""

import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from boardgym.agent import Agent, Resign, make_agent
from boardgym.analysis import Analysis, analyze
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.games.warm_up import warm_up
from boardgym.play.levels import HUMAN, LEVELS, hint_spec, level_spec
from boardgym.player import Player
from boardgym.records import Record, write_record
from boardgym.records.io import usual_suffix
from boardgym.render.labels import player_names, status
from boardgym.util.checks import whole

RESIGNATION = -1


class Session:
    """`seats` holds "human", a level or a spec for each. Making one may take long, as may
    `agent_move` and `hint`, which change nothing here and so can run in another thread.
    """

    def __init__(self, game: Game, seats: Sequence[str], seed: int | None = None) -> None:
        self.game, self.seats = game, list(seats)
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

    def restart(self) -> None:
        self._states = [self.game.new_state()]
        self.resigned: int | None = None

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

    def status(self) -> str:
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

    def undo(self) -> bool:
        """Back to before a person's last move. Returns whether there was one."""
        history = self.state.history
        own = [ply for ply, (player, _) in enumerate(history) if self._players[player] is None]
        if own:
            del self._states[own[-1] + 1 :]
            self.resigned = None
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
            return checked_action(self.game, player.choose([seat], [state], [seed])[0])
        except Resign:
            return RESIGNATION

    def hint(self, state: State) -> Analysis:
        self._adviser = self._adviser or make_agent(hint_spec(self.game), seed=0)
        return analyze(self._adviser, state)

    def hint_text(self, analysis: Analysis) -> str:
        move = self.game.action_text(analysis.candidates[0].action)
        chance = (analysis.chances or ())[self.state.to_play or 0]
        return f"Hint: {move}. Winning chance {chance:.0%}."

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
        write_record(path, Record(self.state, tuple(self.seats), winner))
        return path

    def close(self) -> None:
        for player in self._players:
            if player is not None:
                player.close()
