"""Searches answer within their limit. The clock is simulated, and moves only with their work."""

from types import SimpleNamespace

import pytest

from boardgym import make_agent
from boardgym_agents import deadline
from boardgym_agents.baselines import minimax, uct
from boardgym_agents.search import driver
from boardgym_agents.search.tree import bytes_of
from support import position

LIMIT = 0.05


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def charge(monkeypatch, clock, owner, name, cost):
    """Make each call of a function take `cost(*arguments)` seconds."""
    function = getattr(owner, name)

    def charged(*arguments):
        clock.now += cost(*arguments)
        return function(*arguments)

    monkeypatch.setattr(owner, name, charged)


def seconds_for_a_move(clock, agent, game):
    state = position(game)
    started = clock.now
    assert state.action_mask()[agent.act(state)]
    return clock.now - started


@pytest.mark.parametrize("per_simulation", [1e-5, 1e-3, 0.012])
@pytest.mark.parametrize("is_cap", [False, True])
def test_mcts_keeps_its_limit_however_slow_the_playouts(monkeypatch, clock, per_simulation, is_cap):
    agent = make_agent("mcts", simulations=10**5, seconds=None if is_cap else LIMIT, seed=0)
    agent.limit_time(LIMIT if is_cap else None)

    def cost(game, root, state, actions, nodes, size, simulations, *_):
        return simulations * per_simulation

    charge(monkeypatch, clock, uct, "simulate", cost)
    assert LIMIT / 3 < seconds_for_a_move(clock, agent, "ConnectFour") < 0.9 * LIMIT


@pytest.mark.parametrize("per_position", [1e-6, 1e-4])
def test_minimax_keeps_its_limit_however_slow_the_positions(monkeypatch, clock, per_position):
    def cost(agent, memory, slices):
        return memory[minimax._SLICE_WORD] * per_position

    charge(monkeypatch, clock, minimax.MinimaxAgent, "_between_slices", cost)
    agent = make_agent("minimax", seconds=LIMIT, seed=0)
    assert LIMIT / 3 < seconds_for_a_move(clock, agent, "ConnectFour") < 0.9 * LIMIT


@pytest.mark.parametrize("per_call", [0.001, 0.012])
@pytest.mark.parametrize("keep_tree", [False, True])
def test_alphazero_keeps_its_limit_however_slow_the_network(
    monkeypatch, clock, per_call, keep_tree
):
    charge(monkeypatch, clock, driver.BatchedSearch, "evaluate", lambda search: per_call)
    agent = make_agent("alphazero", uniform=True, seconds=LIMIT, keep_tree=keep_tree, seed=0)
    assert LIMIT / 3 < seconds_for_a_move(clock, agent, "ConnectFour") < 0.9 * LIMIT


def test_a_tree_is_not_enlarged_when_copying_it_would_take_too_long(monkeypatch, clock):
    monkeypatch.setattr(driver, "_BYTES_PER_SECOND", 1e6)
    charge(monkeypatch, clock, driver, "grown", lambda forest: bytes_of(forest) / 1e6)
    charge(monkeypatch, clock, driver.BatchedSearch, "evaluate", lambda search: 1e-5)
    agent = make_agent("alphazero", uniform=True, seconds=LIMIT, seed=0)
    assert seconds_for_a_move(clock, agent, "ConnectFour") < 0.9 * LIMIT


@pytest.mark.parametrize("spec", ["mcts", "minimax:depth=6", "alphazero:uniform=true"])
def test_a_limit_that_is_not_reached_changes_no_move(spec):
    states = [position("ConnectFour", "4 4 3")] * 8
    seeds = list(range(8))
    free = make_agent(spec)
    capped = make_agent(spec)
    capped.limit_time(1e6)
    assert capped.act_batch(states, seeds) == free.act_batch(states, seeds)
