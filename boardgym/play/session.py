"""One game between people and agents. The window and the terminal both show a `Session`."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from boardgym.agent import Agent, Resign, make_agent
from boardgym.analysis import Analysis, Candidate, analyze
from boardgym.games import Game, State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import NAMES
from boardgym.games.game import warm_up
from boardgym.games.go import Go, life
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

RESIGNATION = -1  # In place of an action.
_AREA_RULES = {"RU": "Chinese"}  # What a saved game of Go says about how it was counted.
_LONGEST_LABEL = 28


def _label(entry: str) -> str:
    """Return a short name for a level or an agent's spec."""
    if entry in LEVELS:
        return f"computer, {entry}"
    name, options = parse_spec(entry)
    default = entry if len(entry) <= _LONGEST_LABEL else name
    label = printable(str(options.get("label", default)))
    if len(label) > _LONGEST_LABEL:
        return f"{label[: _LONGEST_LABEL - 1]}…"
    return label


def _player_for(game: Game, entry: str) -> Player | None:
    """Return the player for a level or a spec, or None for a person."""
    if entry == HUMAN:
        return None
    return Player(level_spec(game, entry) if entry in LEVELS else entry, game)


class Session:
    """A game in progress, with its players.

    Making a session can take long, and so can `agent_move` and `hint`. Those two methods do not
    change the position, so they may run in another thread.

    Attributes:
        seats: For each seat, "human", a level such as "easy", or an agent's spec.
        resigned: The seat that has resigned, or None.
        counted: After a game of Go, its dead stones and its score. Otherwise it is None.
    """

    def __init__(
        self, game: Game, seats: Sequence[str], seed: int | None = None, resigns: bool = True
    ) -> None:
        self.game = game
        self.seats = list(seats)
        self._resigns = resigns
        self._rng = np.random.default_rng(None if seed is None else whole("seed", seed))
        self._players = [_player_for(game, entry) for entry in seats]
        self._hint_agent: Agent | None = None
        # By seat, the history of the position that its agent was last asked about.
        self._last_asked: dict[int, list[tuple[int, int]]] = {}
        self.restart()
        # Compile now, so that the window never has to wait for the compiler.
        warm_up(game)
        prepare_manners(game)

    def restart(self) -> None:
        self._states = [self.game.new_state()]  # Every position so far, for undo.
        self.resigned: int | None = None
        self.counted: life.Count | None = None

    @property
    def state(self) -> State:
        """The present position. A move never changes this object, but makes a new one."""
        return self._states[-1]

    @property
    def is_over(self) -> bool:
        return self.state.is_terminal or self.resigned is not None

    @property
    def is_humans_turn(self) -> bool:
        return not self.is_over and self._is_human(self.state.to_play or 0)

    @property
    def can_undo(self) -> bool:
        return any(self._is_human(seat) for seat, _ in self.state.history)

    def _is_human(self, seat: int) -> bool:
        return self._players[seat] is None

    def labels(self) -> list[str]:
        """Return who plays each seat, in a word or two."""
        person = "you" if self.seats.count(HUMAN) == 1 else HUMAN
        return [person if entry == HUMAN else _label(entry) for entry in self.seats]

    def status(self) -> str:
        """Return a line that says whose turn it is, or how the game ended."""
        names = player_names(self.game)
        if self.counted is not None:
            lead = self.counted.scores[0] - self.counted.scores[1]
            if lead == 0:
                return "Draw"
            winner = 0 if lead > 0 else 1
            return f"{names[winner]} wins by {abs(lead):g}"
        if self.resigned is not None:
            return f"{names[self.resigned]} resigns"
        return status(self.state)

    def play(self, action: int) -> None:
        """Play an action, or RESIGNATION, for the player to move."""
        if action == RESIGNATION:
            self.resigned = self.state.to_play
            return
        state = self.state.copy()
        state.play(action)
        self._states.append(state)
        if state.is_terminal and isinstance(self.game, Go):
            self.counted = life.count(state)

    def toggle(self, action: int) -> None:
        """After a game of Go, switch the chain on a point between alive and dead."""
        if self.counted is not None:
            self.counted = life.toggled(self.state, self.counted, action)

    def skipped(self) -> list[int]:
        """Return the seats that were skipped after the last move, because they have no move."""
        history = self.state.history
        if not history or self.state.to_play is None:
            return []
        players = self.game.num_players
        last_mover, _ = history[-1]
        count = (self.state.to_play - last_mover - 1) % players
        return [(last_mover + 1 + step) % players for step in range(count)]

    def undo(self) -> bool:
        """Go back to before the last move by a person. Return False if there was no such move."""
        history = self.state.history
        human_moves = [index for index, (seat, _) in enumerate(history) if self._is_human(seat)]
        if not human_moves:
            return False
        del self._states[human_moves[-1] + 1 :]
        self.resigned = None
        self.counted = None
        return True

    def agent_move(self, state: State) -> int:
        """Return the action of the agent that is to move, or RESIGNATION."""
        seat = state.to_play or 0
        seed = int(self._rng.integers(2**32))
        player = self._players[seat]
        assert player is not None
        if not self._continues_last_asked(seat, state):
            player.sit(seat, seat, seed)  # After an undo too, the agent is told of a new game.
        self._last_asked[seat] = state.history
        try:
            return Turn(player, state, seed, None).move(self._resigns)
        except Resign:
            return RESIGNATION

    def _continues_last_asked(self, seat: int, state: State) -> bool:
        """Return whether `state` follows from the position that this seat was last asked about."""
        earlier = self._last_asked.get(seat)
        if earlier is None:
            return False
        return len(state.history) > len(earlier) and state.history[: len(earlier)] == earlier

    def hint(self, state: State) -> Analysis:
        """Return an analysis of the position, whose first candidate is the move to recommend."""
        if is_time_to_pass(state):
            passing = self.game.num_actions - 1
            return Analysis((Candidate(passing, 1.0, 0, None, (passing,)),), None)
        if self._hint_agent is None:
            self._hint_agent = make_agent(hint_spec(self.game), seed=0)
        return analyze(self._hint_agent, state)

    def hint_text(self, analysis: Analysis) -> str:
        best = analysis.candidates[0]
        move = self.game.action_text(best.action)
        if isinstance(self.game, Blokus):
            move = f"{NAMES[self.game.action_piece(best.action)]} on {move}"
        if analysis.chances is not None:
            return f"Hint: {move}. Winning chance {analysis.chances[self.state.to_play or 0]:.0%}."
        if best.visits:
            return f"Hint: {move}."
        return f"Hint: {move}. Nothing is left to play for."  # `hint` has advised a pass.

    def save(self, path: Path | None = None) -> Path:
        """Save the game and return its path. By default it is a new file in the working folder."""
        if path is None:
            path = self._unused_path()
        winner = None
        if self.resigned is not None and self.game.num_players <= 2:
            winner = 1 - self.resigned
        record = Record(self.state, tuple(self.seats), winner)
        if self.counted is not None:
            record = replace(record, result=result_text(self.counted.scores), info=_AREA_RULES)
        elif winner is not None and isinstance(self.game, Go):
            record = replace(record, result=f"{'BW'[winner]}+R", info=_AREA_RULES)
        write_record(path, record)
        return path

    def _unused_path(self) -> Path:
        """Return a name made of the game and the time, with a number added if it is taken."""
        stem = f"{self.game.name}-{time.strftime('%Y%m%d-%H%M')}"
        suffix = usual_suffix(self.game)
        path = Path(f"{stem}{suffix}")
        number = 1
        while path.exists():
            number += 1
            path = Path(f"{stem}-{number}{suffix}")
        return path

    def close(self) -> None:
        for player in self._players:
            if player is not None:
                player.close()
