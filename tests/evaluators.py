"""Evaluators for the search, made from a function of one position."""

import zlib

import numpy as np
from scipy.special import softmax


def one_by_one(function):
    """Return an evaluator that calls `function(observation, legal)` for each position.

    The function gives logits by action, and a value from the mover's side. The evaluator keeps the
    observations of each batch in its attribute `batches`.
    """

    def evaluate(positions):
        observations, actions, starts, _ = positions
        evaluate.batches.append(observations.copy())
        legal = np.split(actions, starts[1:-1])
        logits, values = zip(*map(function, observations, legal))
        chosen = [np.asarray(row)[row_actions] for row, row_actions in zip(logits, legal)]
        return np.concatenate(chosen, dtype=np.float32), np.array(values, float)

    evaluate.batches = []
    return evaluate


def arbitrary(game):
    """Return a function for `one_by_one` whose outputs are random, but fixed for each position."""

    def function(observation, legal):
        seen = observation.tobytes() + np.sort(legal).astype(np.int32).tobytes()
        rng = np.random.default_rng(zlib.crc32(seen))
        players = game.num_players
        value = np.r_[softmax(rng.normal(size=players)), rng.uniform(-0.9, 0.9, players)]
        return rng.standard_normal(game.num_actions, np.float32), value

    return function


def by_seat(function):
    """Turn a function for `one_by_one` into the `judge(state)` that the plain search takes."""

    def judge(state):
        logits, value = function(state.observation(), state.legal_actions())
        return logits.astype(float), np.roll(value.reshape(2, -1), state.to_play, 1).ravel()

    return judge
