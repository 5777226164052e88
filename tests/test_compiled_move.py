"""Agents that environments and tournaments call inside kernels."""

import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import boardgym
from boardgym import IllegalActionError, make_agent
from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.envs import threads as stepping_threads
from boardgym.games import kernel
from boardgym.player import Player
from boardgym_agents.baselines.greedy import GreedyAgent
from boardgym_agents.baselines.minimax import MinimaxAgent
from support import assert_stops_on_ctrl_c

C4 = "boardgym/ConnectFour-v0"
COMPILED = ["random:seed=0", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=70"]


class ThroughPython:
    """Wraps an agent, and forwards every attribute to it, including `compiled_move`."""

    def __init__(self, spec):
        self.agent = make_agent(spec)
        self.calls = 0

    def __getattr__(self, name):
        return getattr(self.agent, name)

    def act_batch(self, states, seeds):
        self.calls += 1
        return self.agent.act_batch(states, seeds)


def assert_same_games(sides, steps):
    results = [envs.reset(seed=0) for envs in sides]
    for _ in range(steps):
        results = [envs.step(results[0][-1]["action_mask"].argmax(1)) for envs in sides]
        assert data_equivalence(*results, exact=True)


@pytest.mark.parametrize(
    ("name", "specs", "size"),
    [
        *(("Blokus-7x7", [spec], 24) for spec in COMPILED),
        ("ConnectFour", [*COMPILED, "minimax:depth=8", "greedy"], 24),
        ("Blokus-20x20", ["lookahead", "greedy"], 3),
        ("Go-9x9", COMPILED, 6),
    ],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_a_baseline_plays_in_the_kernel_as_in_python(name, specs, size, threads, monkeypatch):
    monkeypatch.setattr(stepping_threads, "_WORTH_SHARING", 0)
    monkeypatch.setattr(stepping_threads, "_MOST_CALLS", 3)  # The kernel then pauses very often.
    wrapped = [ThroughPython(spec) for spec in specs]
    make = partial(gym.make_vec, f"boardgym/{name}-v0", size, opening_moves=10)
    sides = [make(opponent=specs, num_threads=threads), make(opponent=wrapped)]
    monkeypatch.setattr(sides[0]._batch, "_ask_opponents", None)
    assert_same_games(sides, steps=8)
    assert any(agent.calls for agent in wrapped)


def test_a_tournament_plays_the_same_games_and_times_every_seat(monkeypatch):
    play = partial(boardgym.round_robin, "ConnectFour", games=4, workers=0)
    specs = [*COMPILED, "minimax:depth=8"]
    slow = play({spec: ThroughPython(spec) for spec in specs})
    mixed = play({spec: ThroughPython(spec) if "m" in spec else spec for spec in specs})
    monkeypatch.setattr(Player, "choose", None)
    quick = play({spec: spec for spec in specs})
    for result in (quick, mixed):
        for game, slow_game in zip(result.games, slow.games, strict=True):
            assert (game.moves, game.decisions) == (slow_game.moves, slow_game.decisions)
            assert all(seconds > 0 for seconds, n in zip(game.seconds, game.decisions) if n)


def last(state):
    return state.legal_actions()[-1]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("act", lambda self, state: last(state)),
        ("act_batch", lambda self, states, seeds: [last(state) for state in states]),
        ("_choose_all", lambda self, states, seeds: [last(state) for state in states]),
        ("_choose", lambda self, state, rng: last(state)),
    ],
)
@pytest.mark.parametrize("base", [GreedyAgent, MinimaxAgent])
def test_a_baseline_with_a_method_of_its_own_is_asked_through_it(base, name, method):
    patched = base()
    setattr(patched, name, partial(method, patched))
    for agent in (type("Own", (base,), {name: method})(), patched):
        envs = gym.make_vec(C4, 2, opponent=agent, seat=1)
        envs.reset()
        assert [state.history for state in envs.game_states] == [[(0, 6)]] * 2
        result = boardgym.round_robin(
            "ConnectFour", {"own": agent, "b": "greedy"}, games=2, workers=0, opening_moves=0
        )
        assert {game.moves[0] for game in result.games} == {"7", "4"}


def test_an_act_that_only_counts_its_calls_changes_no_game():
    class Counting(GreedyAgent):
        calls = 0

        def act(self, state):
            self.calls += 1
            return super().act(state)

    agent = Counting()
    make = partial(gym.make_vec, "boardgym/Blokus-7x7-v0", 8)
    agent.act(boardgym.load_game("Blokus-7x7").new_state())
    assert agent.calls == 1
    assert_same_games([make(opponent=agent), make(opponent="greedy")], steps=6)
    assert agent.calls > 8


def test_only_a_move_that_follows_from_position_and_seed_is_offered():
    class Shallow(MinimaxAgent):
        def __init__(self):
            super().__init__(depth=2)

    game = boardgym.load_game("ConnectFour")
    capped = Shallow()
    assert capped.compiled_move(game) is not None
    capped.limit_time(1)
    for agent in (capped, "minimax:seconds=1", "mcts:seconds=1", "mcts:threads=2"):
        assert Player(agent, game).compiled_move() is None


@kernel
def count_down(game, state, rng, memory, is_new):
    memory[1] = 100 if is_new else memory[1] - 1
    return THINKING if memory[1] else memory[0]


class OneColumn:
    def __init__(self, column):
        self.column = column

    def act(self, state):
        raise AssertionError

    def compiled_move(self, game):
        return CompiledMove(count_down, 2, np.array([self.column]))


def test_any_agent_may_offer_a_move_and_is_blamed_for_an_illegal_one():
    env = gym.make(C4, opponent=OneColumn(5), seat=1)
    env.reset()
    assert env.game_state.history == [(0, 5)]
    with pytest.raises(IllegalActionError, match="opponent is at fault"):
        gym.make(C4, opponent=OneColumn(7), seat=1).reset()
    with pytest.raises(
        boardgym.BoardgymError, match="a has not made a single move: it played illegally"
    ):
        boardgym.round_robin("ConnectFour", {"a": OneColumn(7), "b": "random"}, games=2, workers=0)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_long_step_stops_on_ctrl_c():
    script = (
        "import boardgym, gymnasium, signal;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"envs = gymnasium.make_vec('{C4}', 4, opponent='minimax:depth=40', seat=0, num_threads=2);"
        "envs.reset(); print(flush=True); envs.step([0, 1, 2, 3])"
    )
    assert_stops_on_ctrl_c(script)
