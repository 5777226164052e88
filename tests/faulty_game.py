"""Tic-tac-toe with every optional kernel, and a choice of the mistakes that a new author makes.

The mistake is a constant in `rules`, so that all the faulty games share one compilation.
"""

from enum import IntEnum

import numpy as np

from boardgym.games import (
    GAME_OVER,
    Game,
    Kernels,
    board_symmetry,
    kernel,
    random_below,
    square_symmetries,
)

Mistake = IntEnum(
    "Mistake",
    """none full_board_goes_on turn_counts_from_1 count_of_all_cells lists_twice lists_from_1
    score_divides_by_zero observes_minus_1 observes_player_0 observes_mover observes_opponent
    observes_nothing is_legal_forgets_opponent is_legal_leaves_its_stone mask_of_taken_cells
    heuristic_of_mover heuristic_infinite playout_ignores_wins playout_uses_numpy playout_never_ends
    key_ignores_owners progress_not_a_number set_up_returns_0 territory_counts_from_1
    feature_too_large play_uses_numpy play_counts_in_rules reads_past_the_board
    false_symmetry max_moves_too_small max_margin_too_small option_not_recorded option_not_json
    scoring_option_misspelt text_with_a_space text_not_unique cells_from_1 cells_shared
    board_flattened why_illegal_returns_nothing""",
    module=__name__,
)
LINES = [[0, 1, 2], [3, 4, 5], [6, 7, 8], [0, 3, 6], [1, 4, 7], [2, 5, 8], [0, 4, 8], [2, 4, 6]]


@kernel
def makes(rules, mistake):
    return rules.mistake == mistake.value


@kernel
def has_line(rules, state, player):
    for line in rules.lines:
        if state.cells[line[0]] == state.cells[line[1]] == state.cells[line[2]] == player + 1:
            return True
    return False


@kernel
def legal_actions(rules, state, out):
    count = 0
    for cell in range(9):
        if not state.cells[cell]:
            out[count] = cell + makes(rules, Mistake.lists_from_1)
            count += 1
    if makes(rules, Mistake.lists_twice) and state.cells[4]:
        out[count] = out[0]
        count += 1
    return 9 if makes(rules, Mistake.count_of_all_cells) else count


@kernel
def play(rules, state, action):
    player = state.to_play
    if makes(rules, Mistake.play_uses_numpy):
        player = np.random.randint(2)  # noqa: NPY002
    rules.counter[0] += makes(rules, Mistake.play_counts_in_rules)
    if makes(rules, Mistake.reads_past_the_board):
        state.neighbour = state.cells[action + 1]
    state.cells[action] = player + 1
    state.count += 1
    state.to_play = player + 1 if makes(rules, Mistake.turn_counts_from_1) else 1 - player
    is_full = state.count == 9 and not makes(rules, Mistake.full_board_goes_on)
    if is_full or has_line(rules, state, player):
        state.to_play = GAME_OVER


@kernel
def scores(rules, state, out):
    for player in range(2):
        out[player] = 3 * has_line(rules, state, player)
        if makes(rules, Mistake.score_divides_by_zero):
            out[player] /= state.count


@kernel
def observe(rules, state, player, out):
    if makes(rules, Mistake.observes_player_0):
        player = 0
    elif makes(rules, Mistake.observes_mover):
        player = state.to_play
    elif makes(rules, Mistake.observes_opponent):
        player = 1 - player
    for cell in range(0 if makes(rules, Mistake.observes_nothing) else 9):
        if state.cells[cell] == player + 1:
            out[cell // 3, cell % 3, 0] = 1
        elif state.cells[cell]:
            out[cell // 3, cell % 3, 1] = -1 if makes(rules, Mistake.observes_minus_1) else 1


@kernel
def is_legal(rules, state, action):
    if makes(rules, Mistake.is_legal_forgets_opponent):
        return state.cells[action] != state.to_play + 1
    is_empty = state.cells[action] == 0
    if makes(rules, Mistake.is_legal_leaves_its_stone):
        state.cells[action] = state.to_play + 1
    return is_empty


@kernel
def legal_mask(rules, state, out):
    for cell in range(9):
        out[cell] = (state.cells[cell] == 0) != makes(rules, Mistake.mask_of_taken_cells)


@kernel
def heuristic(rules, state, player):
    if makes(rules, Mistake.heuristic_of_mover):
        player = state.to_play
    if makes(rules, Mistake.heuristic_infinite) and state.cells[4] == player + 1:
        return np.inf
    worth = 0.0
    for cell in rules.lines.flat:
        worth += state.cells[cell] == player + 1
    return worth


@kernel
def playout(rules, state, rng):
    while state.to_play != GAME_OVER and state.count < 9:
        cell = random_below(rng, 8 if makes(rules, Mistake.playout_never_ends) else 9)
        if makes(rules, Mistake.playout_uses_numpy):
            cell = np.random.randint(9)  # noqa: NPY002
        if not state.cells[cell]:
            player = state.to_play
            state.cells[cell] = player + 1
            state.to_play = 1 - player
            state.count += 1
            if has_line(rules, state, player) and not makes(rules, Mistake.playout_ignores_wins):
                break
    state.to_play = GAME_OVER


@kernel
def key(rules, state):
    value = 0
    for cell in state.cells:
        value = 3 * value + (min(cell, 1) if makes(rules, Mistake.key_ignores_owners) else cell)
    return value


@kernel
def progress(rules, state, player):
    return 1 / state.count if makes(rules, Mistake.progress_not_a_number) else state.count


@kernel
def set_up(rules, state, players, actions):
    for index in range(actions.size):
        if state.cells[actions[index]]:
            return index
        state.cells[actions[index]] = players[index] + 1
        state.count += 1
    return 0 if makes(rules, Mistake.set_up_returns_0) else -1


@kernel
def territory(rules, state, out):
    for cell in range(9):
        first = makes(rules, Mistake.territory_counts_from_1)
        out[cell // 3, cell % 3] = state.cells[cell] - 1 + first


@kernel
def features(rules, observation, planes, scalars):
    for row in range(3):
        for column in range(3):
            planes[row, column, 0] = observation[row, column, 0] - observation[row, column, 1]
            worth = 100 if makes(rules, Mistake.feature_too_large) else 1
            scalars[0] += worth * observation[row, column, 1]


class FaultyGame(Game):
    def __init__(self, mistake="none", points=3):
        self.mistake = mistake
        options = {"mistake": mistake, "points": points}
        if mistake == "option_not_recorded":
            del options["points"]
        if mistake == "option_not_json":
            options["points"] = np.int64(points)
        self.scoring_options = ("pints" if mistake == "scoring_option_misspelt" else "mistake",)
        names = """legal_actions play scores observe is_legal legal_mask heuristic playout key
            progress set_up territory features"""
        super().__init__(
            name="Faulty",
            options=options,
            num_players=2,
            num_actions=9,
            observation_shape=(3, 3, 2),
            max_moves=8 if mistake == "max_moves_too_small" else 10,
            max_margin=2 if mistake == "max_margin_too_small" else points,
            state_fields=[("cells", np.int8, 9), ("count", np.int64), ("neighbour", np.int64)],
            rules={
                "mistake": Mistake[mistake].value,
                "lines": LINES,
                "counter": [0],
            },
            kernels=Kernels(**{name: globals()[name] for name in names.split()}),
            feature_shape=(1, 1),
        )

    def action_text(self, action):
        row, column = divmod(action, 3)
        if self.mistake == "text_not_unique":
            return f"m{row + column}"
        if self.mistake == "text_with_a_space":
            return f"{'abc'[column]} {3 - row}"
        return f"{'abc'[column]}{3 - row}"

    def action_cells(self, action):
        row, column = divmod(action, 3)
        return ((row + (self.mistake == "cells_from_1"), column),)

    def policy_cells(self, action):
        if self.mistake == "cells_shared":
            return ((0, action % 3, 0),)
        return super().policy_cells(action)

    def other_symmetries(self):
        if self.mistake == "false_symmetry":  # As if the board wrapped round.
            return [board_symmetry(self, lambda grid: np.roll(grid, 1, axis=0))]
        return square_symmetries(self)

    def board(self, state):
        owners = super().board(state)
        return owners.ravel() if self.mistake == "board_flattened" else owners

    def why_illegal(self, state, action, player):
        return None if self.mistake == "why_illegal_returns_nothing" else "the cell is taken"
