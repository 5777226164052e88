"""Gumbel AlphaZero on pgx and mctx, for `peers.py` to time beside ours.

It follows the recipe of the pgx paper (Koyamada and others, 2023). A pre-activation ResNet with
batch normalisation plays itself with Gumbel search. Adam then fits it to the search's policies and
the games' results, and those positions are thrown away.

That recipe was made for a GPU, where an iteration has hundreds of thousands of positions. Four
changes suit it to one core, and all are in its favour:

- Games carry on from one iteration to the next. pgx's example starts them again, and so loses the
  results of those that had not ended.
- The positions may be learnt from more than once (`passes`).
- The learning rate may fall over the second half of the run, as ours does (`decays`).
- In Go, passing may be ruled out early in the game (`first_pass`). A small network otherwise learns
  that White wins by komi whatever happens, and self-play then ends after a few moves.

Shapes: T moves in each of B games, and A actions.
"""

import time
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import haiku as hk
import jax
import jax.numpy as jnp
import mctx
import numpy as np
import optax
import pgx
from pgx.experimental import auto_reset

ENVS = {"ConnectFour": pgx.make("connect_four"), "Go-9x9": pgx.make("go_9x9")}
_STATES_PER_CALL = 16  # JAX compiles for each size of batch, so the agent always pads to this one.


@dataclass(frozen=True)
class Recipe:
    blocks: int = 2
    channels: int = 32
    simulations: int = 16
    games: int = 32  # Played at once.
    moves: int = 32  # Of each game, in one iteration.
    batch_size: int = 128
    learning_rate: float = 0.003
    passes: int = 2
    decays: bool = True
    candidates: int = 16  # The moves that enter sequential halving.
    first_pass: int = 0  # In Go, the move before which nobody may pass.


class Moves(NamedTuple):
    """A stretch of self-play."""

    observations: np.ndarray  # [T, B, rows, columns, planes]
    policies: np.ndarray  # [T, B, A]
    rewards: np.ndarray  # [T, B] The mover's.
    ends: np.ndarray  # [T, B] Whether the move ended its game.


@cache
def layers_of(game, blocks, channels):
    """The network, as Haiku's pair of functions `init` and `apply`."""
    actions = ENVS[game].num_actions

    def forward(observations, is_training):
        def activated(x):
            return jax.nn.relu(hk.BatchNorm(True, True, decay_rate=0.9)(x, is_training))

        def head(x, planes):
            return hk.Flatten()(activated(hk.Conv2D(planes, 1)(x)))

        x = hk.Conv2D(channels, 3)(observations.astype(jnp.float32))
        for _ in range(blocks):
            inner = hk.Conv2D(channels, 3)(activated(x))
            x = x + hk.Conv2D(channels, 3)(activated(inner))
        trunk = activated(x)
        logits = hk.Linear(actions)(head(trunk, 2))
        values = hk.nets.MLP([channels, 1])(head(trunk, 1))
        return logits, jnp.tanh(values[:, 0])

    return hk.without_apply_rng(hk.transform_with_state(forward))


def search(game, recipe, model, key, states, legal, simulations, noise):
    """Gumbel search from these states. `model` is Haiku's parameters and its batch statistics."""
    env = ENVS[game]
    layers = layers_of(game, recipe.blocks, recipe.channels)

    def without_early_pass(states, legal):
        may_pass = (states._step_count >= recipe.first_pass) | ~legal[:, :-1].any(1)  # noqa: SLF001
        return legal.at[:, -1].set(legal[:, -1] & may_pass)

    def expand(model, _key, actions, before):
        after = jax.vmap(env.step)(before, actions)
        (logits, values), _ = layers.apply(*model, after.observation, False)
        goes_on = 1.0 - after.terminated
        leaf = mctx.RecurrentFnOutput(
            reward=movers_rewards(before, after),
            discount=-goes_on,  # The next value is the opponent's.
            prior_logits=jnp.where(
                without_early_pass(after, after.legal_action_mask), logits, -1e9
            ),
            value=values * goes_on,
        )
        return leaf, after

    (logits, values), _ = layers.apply(*model, states.observation, False)
    root = mctx.RootFnOutput(prior_logits=logits, value=values, embedding=states)
    return mctx.gumbel_muzero_policy(
        model,
        key,
        root,
        expand,
        simulations,
        invalid_actions=~without_early_pass(states, legal),
        max_num_considered_actions=recipe.candidates,
        gumbel_scale=noise,
    )


def movers_rewards(before, after):
    return jnp.take_along_axis(after.rewards, before.current_player[:, None], 1)[:, 0]


@partial(jax.jit, static_argnums=(0, 1))
def self_play(game, recipe, model, key, states):
    """Play `recipe.moves` moves in every game. Returns the new states and the `Moves`."""
    env = ENVS[game]
    step = jax.vmap(auto_reset(env.step, env.init))

    def move(before, key):
        search_key, reset_key = jax.random.split(key)
        legal = before.legal_action_mask
        found = search(game, recipe, model, search_key, before, legal, recipe.simulations, 1.0)
        after = step(before, found.action, jax.random.split(reset_key, recipe.games))
        rewards = movers_rewards(before, after)
        return after, Moves(before.observation, found.action_weights, rewards, after.terminated)

    return jax.lax.scan(move, states, jax.random.split(key, recipe.moves))


@partial(jax.jit, static_argnums=(0, 1))
def gradient_step(game, recipe, model, memory, rate, observations, policies, results):
    """Returns the new model, and Adam's new memory."""
    layers = layers_of(game, recipe.blocks, recipe.channels)
    parameters, statistics = model

    def loss(parameters):
        (logits, values), new_statistics = layers.apply(parameters, statistics, observations, True)
        terms = optax.softmax_cross_entropy(logits, policies) + optax.l2_loss(values, results)
        return terms.mean(), new_statistics

    gradients, statistics = jax.grad(loss, has_aux=True)(parameters)
    updates, memory = optax.adam(rate).update(gradients, memory)
    return (optax.apply_updates(parameters, updates), statistics), memory


class FinishedPositions:
    """Keeps each position until its game has ended, and then gives it out once, with the result."""

    def __init__(self):
        self._kept = None
        self._is_waiting = None  # [T, B] Which of the kept positions have not been given out.

    def after(self, new):
        """Add these `Moves`. Returns the observations, policies and results that are ready."""
        moves = Moves(*map(np.asarray, new))
        is_waiting = np.ones(moves.ends.shape, bool)
        if self._kept is not None:
            moves = Moves(*map(np.concatenate, zip(self._kept, moves)))
            is_waiting = np.concatenate([self._is_waiting, is_waiting])

        results = np.zeros(moves.rewards.shape, np.float32)
        later = 0.0
        for index in reversed(range(len(results))):
            later = results[index] = np.where(moves.ends[index], moves.rewards[index], -later)
        has_result = np.logical_or.accumulate(moves.ends[::-1])[::-1]

        rows_to_keep = ~has_result.all(1)
        self._kept = Moves(*(array[rows_to_keep] for array in moves))
        self._is_waiting = ~has_result[rows_to_keep]
        ready = has_result & is_waiting
        return moves.observations[ready], moves.policies[ready], results[ready]


def train(game, recipe, seconds, seed):
    """Train for so many seconds of the processor, not counting compiling. Returns the agent."""
    env = ENVS[game]
    rng = np.random.default_rng(seed)

    def new_key():
        return jax.random.key(int(rng.integers(2**31)))

    states = jax.jit(jax.vmap(env.init))(jax.random.split(new_key(), recipe.games))
    layers = layers_of(game, recipe.blocks, recipe.channels)
    model = layers.init(new_key(), states.observation, True)
    memory = optax.adam(1.0).init(model[0])
    size = recipe.batch_size

    # This step compiles the learner. It has a rate of 0, and gives the batch statistics a start.
    first = np.resize(states.observation, (size, *env.observation_shape))
    blank = np.zeros((size, env.num_actions), np.float32), np.zeros(size, np.float32)
    model, _ = gradient_step(game, recipe, model, memory, 0.0, first, *blank)
    play = self_play.lower(game, recipe, model, new_key(), states).compile()

    finished = FinishedPositions()
    unused = None  # Positions that were too few to fill a batch.
    started = time.process_time()
    # The last iteration may end after the limit, which is in the peer's favour too.
    while (progress := (time.process_time() - started) / seconds) < 1:
        states, moves = play(model, new_key(), states)
        samples = finished.after(moves)
        if unused is not None:
            samples = tuple(map(np.concatenate, zip(unused, samples)))
        usable = len(samples[0]) // size * size
        unused = tuple(array[usable:] for array in samples)
        share = min(1.0, max(0.05, 2 * (1 - progress))) if recipe.decays else 1.0
        rate = recipe.learning_rate * share
        for _ in range(recipe.passes):
            for rows in rng.permutation(usable).reshape(-1, size):
                batch = (array[rows] for array in samples)
                model, memory = gradient_step(game, recipe, model, memory, rate, *batch)
        jax.block_until_ready(model)
    return Agent(game, recipe, jax.device_get(model))


@partial(jax.jit, static_argnums=(0, 1, 2))
def best_moves(game, recipe, simulations, model, histories, legal):
    """Search, with no noise, after these `histories` [B, most moves]. They are padded with -1."""
    env = ENVS[game]
    key = jax.random.key(0)

    def replayed(history):
        length = (history >= 0).sum()
        return jax.lax.fori_loop(0, length, lambda ply, s: env.step(s, history[ply]), env.init(key))

    states = jax.vmap(replayed)(histories)
    return search(game, recipe, model, key, states, legal, simulations, 0.0).action


@partial(jax.jit, static_argnums=(0, 1))
def predictions(game, recipe, model, observations):
    return layers_of(game, recipe.blocks, recipe.channels).apply(*model, observations, False)[0]


def as_in_pgx(game, observations):
    """Turn boardgym's observations [B, rows, columns, planes] into pgx's."""
    planes = observations[..., : ENVS[game].observation_shape[-1]].astype(bool)
    if game == "Go-9x9":
        planes[..., -1] ^= True  # Our last plane marks Black, and pgx's marks White.
    return planes


@dataclass
class Agent:
    """The trained network with mctx's search, as a boardgym agent."""

    game: str
    recipe: Recipe
    model: tuple
    simulations: int = 32

    def act(self, state):
        return self.act_batch([state], [0])[0]

    def act_batch(self, states, seeds):
        moves = []
        for first in range(0, len(states), _STATES_PER_CALL):
            moves += self._moves_of(states[first : first + _STATES_PER_CALL])
        return moves

    def evaluate(self, observations, masks):
        """The network alone, as an evaluator for boardgym's search."""
        size = len(observations)
        padded = np.resize(np.arange(size), -(-size // _STATES_PER_CALL) * _STATES_PER_CALL)
        inputs = as_in_pgx(self.game, observations[padded])
        logits, values = map(np.asarray, predictions(self.game, self.recipe, self.model, inputs))
        return logits[:size], np.stack([values, -values], 1)[:size]

    def _moves_of(self, states):
        rules = states[0].game
        histories = np.full((_STATES_PER_CALL, rules.max_moves), -1, np.int32)
        legal = np.ones((_STATES_PER_CALL, rules.num_actions), bool)
        for row, state in enumerate(states):
            histories[row, : len(state.history)] = [action for _, action in state.history]
            legal[row] = state.action_mask()
        moves = best_moves(self.game, self.recipe, self.simulations, self.model, histories, legal)
        return moves.tolist()[: len(states)]
