"""Evaluators for the search, made from a function of one position."""

import zlib

import numpy as np
from scipy.special import softmax


def one_by_one(function):
    """`function(observation, legal)` gives logits by action, and a value from the mover's side."""

    def evaluate(positions):
        observations, actions, starts, _ = positions
        evaluate.batches.append(observations.copy())
        legal = np.split(actions, starts[1:-1])
        logits, values = zip(*map(function, observations, legal))
        chosen = [np.asarray(row)[own] for row, own in zip(logits, legal)]
        return np.concatenate(chosen, dtype=np.float32), np.array(values, float)

    evaluate.batches = []
    return evaluate


def arbitrary(game):
    """A fixed function of the observation and the legal moves, with no two numbers alike."""

    def function(observation, legal):
        seen = observation.tobytes() + np.sort(legal).astype(np.int32).tobytes()
        rng, players = np.random.default_rng(zlib.crc32(seen)), game.num_players
        value = np.r_[softmax(rng.normal(size=players)), rng.uniform(-0.9, 0.9, players)]
        return rng.standard_normal(game.num_actions, np.float32), value

    return function


def by_seat(function):
    """The same function as the plain search takes it."""

    def judge(state):
        logits, value = function(state.observation(), state.legal_actions())
        return logits.astype(float), np.roll(value.reshape(2, -1), state.to_play, 1).ravel()

    return judge
