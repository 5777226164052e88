import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import boardgym
from boardgym import BoardgymError, make_agent
from boardgym.tournament.mistakes import read_positions
from boardgym_agents.baselines.perfect import solve
from support import FAMILIES, REFERENCE, after, assert_stops_on_ctrl_c, position, random_game
from toy_games import FOUR_PLAYERS, SKIPPED_TURN, TreeGame

BASELINES = [
    "random",
    "lookahead",
    "greedy",
    "minimax:depth=2",
    "mcts:simulations=30",
    "mcts:simulations=31,threads=3",
]


def choices(spec, state, tries=30):
    return set(make_agent(spec).act_batch([state] * tries, range(tries)))


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("spec", BASELINES)
def test_plays_legally_by_its_seed_and_leaves_the_state_alone(name, spec):
    *states, last = random_game(name, 0)
    states = states[:: len(states) // 8 + 1]
    before = [state.words.copy() for state in states]
    first, second = (make_agent(spec, seed=3) for _ in range(2))
    actions = [first.act(state) for state in states]
    assert actions == [second.act(state) for state in states]
    assert all(state.action_mask()[action] for state, action in zip(states, actions))
    assert all(np.array_equal(state.words, data) for state, data in zip(states, before))
    with pytest.raises(BoardgymError, match="over"):
        first.act(last)


@pytest.mark.parametrize("spec", [*BASELINES, "perfect"])
def test_ties_break_at_random(spec):
    assert len(choices(spec, position("TicTacToe"))) > 3


@pytest.mark.parametrize("spec", ["lookahead", "minimax:depth=2", "minimax:seconds=0.02", "mcts"])
def test_takes_a_win_and_blocks_a_loss(spec):
    assert choices(spec, position("ConnectFour", "1 2 1 2 1 2")) == {0}
    assert choices(spec, position("ConnectFour", "1 2 1 2 1")) == {0}


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_share_the_simulations_and_pool_their_results(threads):
    agent = make_agent("mcts", simulations=100, threads=threads, seed=0)
    candidates = agent.analyze(position("Go-9x9")).candidates
    assert sum(candidate.visits for candidate in candidates) == 100
    assert len({candidate.action for candidate in candidates}) == len(candidates) > 34


def test_lookahead_does_not_play_under_the_opponents_winning_cell():
    state = position("ConnectFour", setup=[(0, 0), (1, 1), (0, 2), (1, 0), (1, 1), (1, 2)])
    assert choices("lookahead", state, 100) == {0, 1, 2, 4, 5, 6}


def test_greedy_prefers_large_pieces_and_captures():
    state = position("Blokus-20x20")
    assert {len(state.game.action_cells(a)) for a in choices("greedy", state)} == {5}
    state = position("Go-9x9", setup={0: ["A3", "B2", "C1"], 1: ["A2", "B1"]})
    assert choices("greedy", state) == {state.game.parse_action("A1")}


@pytest.mark.parametrize("spec", ["minimax", "mcts:simulations=50", "perfect"])
def test_a_second_move_in_a_row_is_chosen_for_the_same_player(spec):
    assert choices(spec, TreeGame(SKIPPED_TURN).new_state()) == {1}


def test_with_four_players_uct_trusts_self_interest_and_minimax_fears_the_worst():
    state = TreeGame(FOUR_PLAYERS, 4).new_state()
    assert choices("mcts:simulations=50", state) == {1}
    assert choices("minimax", state) == {0, 1, 2}


def trees(players):
    leaves = st.lists(st.integers(0, 2), min_size=players, max_size=players)

    def node(children):
        return st.tuples(st.integers(0, players - 1), st.lists(children, min_size=1, max_size=4))

    return node(st.recursive(leaves, node, max_leaves=12))


def paranoid(state, viewer):
    if state.is_terminal:
        return state.returns()[viewer]
    values = [paranoid(after(state, action), viewer) for action in state.legal_actions()]
    return max(values) if state.to_play == viewer else min(values)


@pytest.mark.parametrize(
    ("spec", "players"),
    [
        ("minimax:depth=20", 2),
        ("minimax:depth=20", 4),
        ("mcts", 2),
        ("mcts:threads=2", 2),
        ("perfect", 2),
    ],
)
@given(data=st.data())
def test_finds_a_best_move_of_any_small_tree(spec, players, data):
    state = TreeGame(data.draw(trees(players)), players).new_state()
    chosen = after(state, make_agent(spec, seed=0).act(state))
    assert paranoid(chosen, state.to_play) == paranoid(state, state.to_play)


def lines_heuristic(state, viewer):
    board = state.game.board(state)
    total = 0
    for grid in (board, board.T):
        windows = np.lib.stride_tricks.sliding_window_view(grid, 4, axis=1).reshape(-1, 4)
        total += score_windows(windows, viewer)
    for grid in (board, np.fliplr(board)):
        squares = np.lib.stride_tricks.sliding_window_view(grid, (4, 4)).reshape(-1, 4, 4)
        total += score_windows(squares.diagonal(axis1=1, axis2=2), viewer)
    return total


def score_windows(windows, viewer):
    friendly = (windows == viewer).sum(1)
    hostile = (windows == 1 - viewer).sum(1)
    is_open = friendly * hostile == 0
    return (friendly**2 - hostile**2)[is_open].sum()


def plain_minimax(state, viewer, depth):
    if state.is_terminal:
        return state.returns()[viewer] * (1e6 + depth)
    if depth == 0:
        return lines_heuristic(state, viewer)
    values = [plain_minimax(after(state, a), viewer, depth - 1) for a in state.legal_actions()]
    return max(values) if state.to_play == viewer else min(values)


@pytest.mark.parametrize("seed", range(4))
def test_pruning_and_the_table_change_no_choice_of_plain_minimax(seed):
    state = random_game("ConnectFour", seed)[5]
    values = {a: plain_minimax(after(state, a), state.to_play, 3) for a in state.legal_actions()}
    best = {action for action, value in values.items() if value == max(values.values())}
    assert choices("minimax:depth=4", state) == best


def test_perfect_values_the_openings_of_blokus_7x7():
    state = position("Blokus-7x7")
    values = {
        state.game.format_action(a): -solve(after(state, a))[0] for a in state.legal_actions()
    }
    winning = "b6,c6,a7,b7 b5,a6,b6,a7 c6,a7,b7,c7 a5,b5,a6,a7 b6,a7,b7,c7 a5,a6,b6,a7 a6,b6,a7,b7"
    assert {move for move, value in values.items() if value == 1} == set(winning.split())
    assert sorted(values.values()) == [-1] * 7 + [0] * 7 + [1] * 7


def test_perfect_agrees_with_an_independent_solver():
    game = boardgym.load_game("Blokus-7x7")
    for state, value, best in read_positions(game, REFERENCE / "blokus_7x7_solved.txt"):
        assert solve(state) == (value, sorted(best))
        assert choices("perfect", state, 2) <= best


def mistakes_after(state, action):
    child = after(state, action)
    mover = state.to_play
    if child.to_play in (None, mover):
        return 0
    values = [paranoid(after(child, reply), mover) for reply in child.legal_actions()]
    return len(values) - values.count(min(values))


@pytest.mark.parametrize(("game", "ply"), [("Blokus-7x7", -6), ("TicTacToe", 3)])
def test_of_equal_moves_perfect_takes_those_that_leave_the_most_mistakes(game, ply):
    narrowed = 0
    for seed in range(8):
        state = random_game(game, seed)[ply]
        best = solve(state)[1]
        traps = {action: mistakes_after(state, action) for action in best}
        most = {action for action in best if traps[action] == max(traps.values())}
        assert choices("perfect", state, 20 * len(most)) == most
        narrowed += len(most) < len(best)
    assert narrowed


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("Go-9x9", "minimax:depth=40"),
        ("Go-9x9", "mcts:simulations=20000000,threads=2"),
        ("ConnectFour", "perfect"),
    ],
)
def test_a_long_search_stops_on_ctrl_c(name, spec):
    script = (
        "import boardgym, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"game = boardgym.load_game('{name}'); agent = boardgym.make_agent('{spec}');"
        # The opening book has no position with two discs of one colour alone.
        "state = game.new_state({1: [0, 6]});"
        "agent.prepare(game); print(flush=True); agent.act(state)"
    )
    assert_stops_on_ctrl_c(script)
