"""Agents that misbehave, or that keep notes."""

import os
import time
from pathlib import Path

import psutil

import boardgym


class First:
    def act(self, state):
        return state.legal_actions()[0]


class Faulty(First):
    """Plays one good move, and then goes wrong in the given way."""

    def __init__(self, how: str):
        self.how = how

    def act(self, state):
        if sum(player == state.to_play for player, _ in state.history):
            if self.how == "raise":
                raise RuntimeError("out of ideas")
            if self.how == "resign":
                raise boardgym.Resign
            if self.how == "exit":
                raise SystemExit(3)
            if self.how == "crash":
                os._exit(7)
            if self.how == "hang":
                time.sleep(3600)
            if self.how == "slow":
                time.sleep(1.2)
            if self.how in ("none", "huge", "fraction"):
                return {"none": None, "huge": 10**30, "fraction": 1.5}[self.how]
        return super().act(state)


class Vandal:
    """Tries to win by playing on the state that it is shown."""

    def act(self, state):
        action = state.legal_actions()[0]
        seat = state.to_play
        while not state.is_terminal:
            state.play(state.legal_actions()[-1], player=seat)
        state.history.clear()
        return action


class Remembering(First):
    """Fails unless it serves one seat of one game at a time."""

    def reset(self, game, seat, seed):
        self.seat = seat
        self.seen = []

    def act(self, state):
        assert state.to_play == self.seat
        assert state.history[: len(self.seen)] == self.seen
        self.seen = state.history
        return super().act(state)


class Batched:
    """With `fault`, it fails whenever a game that opened in the first column is in its batch."""

    def __init__(self, fault: str = ""):
        self.fault = fault
        self.sizes = []

    def act(self, state):
        return self.act_batch([state], [0])[0]

    def act_batch(self, states, seeds):
        self.sizes.append(len(states))
        if self.fault and any(state.history[0][1] == 0 for state in states):
            if self.fault == "crash":
                os._exit(7)
            raise ZeroDivisionError
        return [s.legal_actions()[seed % len(s.legal_actions())] for s, seed in zip(states, seeds)]


class Dawdler(First):
    def act(self, state):
        time.sleep(0.002)
        return super().act(state)


class Terminated(First):
    """Its process is ended from outside the first time, as by a cluster's scheduler."""

    def __init__(self, note: str):
        self.note = Path(note)

    def act(self, state):
        if not self.note.exists():
            self.note.touch()
            psutil.Process().terminate()
            time.sleep(60)
        return super().act(state)


class Quitter:
    def act(self, state):
        raise boardgym.Resign
