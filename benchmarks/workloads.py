"""The workloads that environments.py times.

A workload is an endless generator. Each call does some work, and yields how many moves, steps or
simulations it made, and how many seconds the timed part took.
"""

import importlib.util
import re
import subprocess
from time import perf_counter

import gymnasium as gym
import numpy as np
import pettingzoo

import boardgym

BATCH = 1024
rng = np.random.default_rng(0)


def pick(mask):
    """Return a random legal action."""
    legal = np.flatnonzero(np.asarray(mask) != 0)
    return int(legal[rng.integers(len(legal))])


def pick_all(masks):
    """Return a random legal action for each row of `masks` [games, actions]."""
    return (rng.random(masks.shape, np.float32) + masks).argmax(1).astype(np.int32)


def aec(env):
    """Each call plays one game in a PettingZoo AEC environment."""
    while True:
        started = perf_counter()
        env.reset()
        seconds = perf_counter() - started
        moves = 0
        while env.agents:
            started = perf_counter()
            observation, _, terminated, truncated, _ = env.last()
            seconds += perf_counter() - started
            action = None if terminated or truncated else pick(observation["action_mask"])
            started = perf_counter()
            env.step(action)
            seconds += perf_counter() - started
            if action is not None:
                moves += 1
        yield moves, seconds


def our_aec(name):
    return aec(pettingzoo.make("aec", f"boardgym/{name}-v0"))


def zoo_aec(name, **options):
    return aec(pettingzoo.make("aec", name, **options))


def blokus_rl_aec():
    from blokus_rl import BlokusEnv

    return aec(BlokusEnv())


def gym_steps(env_id):
    """Each call plays one episode, in the environment as `gym.make` gives it."""
    env = gym.make(env_id)
    env.reset(seed=0)
    all_legal = np.ones(env.action_space.n, np.int8)  # For environments that have no mask.
    while True:
        started = perf_counter()
        _, info = env.reset()
        seconds = perf_counter() - started
        steps = 0
        terminated = False
        truncated = False
        while not (terminated or truncated):
            action = pick(info.get("action_mask", all_legal))
            started = perf_counter()
            _, _, terminated, truncated, info = env.step(action)
            seconds += perf_counter() - started
            steps += 1
        yield steps, seconds


def our_batch(name, size=BATCH, threads=1, opponent=None, seat=None):
    """Each call steps the batch once. A finished game only resets, which counts as no move."""
    options = {"opponent": opponent, "seat": seat, "num_threads": threads}
    envs = gym.make_vec(f"boardgym/{name}-v0", size, **options)
    masks = envs.reset(seed=0)[1]["action_mask"]
    done = np.zeros(size, bool)
    while True:
        actions = pick_all(masks)
        moves = size - done.sum()
        started = perf_counter()
        _, _, done, _, info = envs.step(actions)
        yield moves, perf_counter() - started
        masks = info["action_mask"]


def pgx_batch(name):
    """pgx resets within a step, and does the same work at every stage of a game."""
    import jax
    import pgx
    from pgx.experimental import auto_reset

    env = pgx.make(name)
    keys = jax.random.split(jax.random.PRNGKey(0), BATCH)
    state = jax.jit(jax.vmap(env.init))(keys)
    step = jax.jit(jax.vmap(auto_reset(env.step, env.init)))
    while True:
        actions = jax.numpy.asarray(pick_all(np.asarray(state.legal_action_mask)))
        started = perf_counter()
        state = jax.block_until_ready(step(state, actions, keys))
        yield BATCH, perf_counter() - started


def envpool_batch(name):
    import envpool

    envs = envpool.make_gymnasium(name, num_envs=BATCH, num_threads=1)
    info = envs.reset()[1]
    done = np.zeros(BATCH, bool)
    while True:
        actions = pick_all(info["legal_action_mask"])
        moves = BATCH - done.sum()
        started = perf_counter()
        _, _, terminated, truncated, info = envs.step(actions)
        yield moves, perf_counter() - started
        done = terminated | truncated


def puffer_batch(path):
    """PufferLib's C module alone, since its Python package needs an older NumPy and Gymnasium."""
    spec = importlib.util.spec_from_file_location("binding", path)
    binding = importlib.util.module_from_spec(spec)
    # The module reads the actions from these arrays, and writes its results into them.
    boards = np.zeros((BATCH, 42), np.float32)
    actions = np.zeros(BATCH, np.int32)
    rewards = np.zeros(BATCH, np.float32)
    done, truncated = np.zeros((2, BATCH), bool)
    envs = binding.vec_init(boards, actions, rewards, done, truncated, BATCH, 0)
    binding.vec_reset(envs, 0)
    while True:
        top_cells = boards.reshape(BATCH, 7, 6)[:, :, -1]  # [games, columns]
        actions[:] = pick_all(top_cells == 0)
        steps = BATCH - done.sum()
        started = perf_counter()
        binding.vec_step(envs)
        yield steps, perf_counter() - started


def spiel_steps(name):
    """OpenSpiel has no batch. Its quickest way is to refill one observation array in place."""
    import pyspiel
    from open_spiel.python.observation import make_observation

    game = pyspiel.load_game(name)
    observation = make_observation(game)
    while True:
        state = game.new_initial_state()
        moves = 0
        seconds = 0.0
        mask = state.legal_actions_mask()
        while not state.is_terminal():
            action = pick(mask)
            player = state.current_player()
            started = perf_counter()
            state.apply_action(action)
            observation.set_from(state, 1 - player)
            mask = state.legal_actions_mask()
            seconds += perf_counter() - started
            moves += 1
        yield moves, seconds


def searches(search, simulations):
    """Each call runs `search`, which makes this many simulations."""
    while True:
        started = perf_counter()
        search()
        yield simulations, perf_counter() - started


def our_uct(name, simulations, threads=1):
    agent = boardgym.make_agent("mcts", simulations=simulations, threads=threads, seed=0)
    state = boardgym.load_game(name).new_state()
    return searches(lambda: agent.act(state), simulations)


def spiel_uct(name, simulations):
    import pyspiel

    game = pyspiel.load_game(name)
    bot = pyspiel.MCTSBot(
        game, pyspiel.RandomRolloutEvaluator(1, 0), 1.4, simulations, 1000, True, 0, False
    )
    return searches(lambda: bot.step(game.new_initial_state()), simulations)


def pentobi_uct(path):
    """Pentobi chooses its own number of simulations, and reports that and its rate."""
    command = [path, "--nobook", "--level", "7"]
    while True:
        log = subprocess.run(command, input="genmove 1\n", capture_output=True, text=True).stderr
        simulations = int(re.search(r"Sim (\d+)", log)[1])
        simulations_per_second = int(re.search(r"Sim/s (\d+)", log)[1])
        yield simulations, simulations / simulations_per_second
