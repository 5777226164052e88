import importlib
import re

import pytest

import boardgym
from boardgym.checking import check_before_training, process
from boardgym.checking.declarations import check_declarations
from boardgym.checking.exploration import explore
from boardgym.checking.positions import PositionChecker
from boardgym.cli import main
from faulty_game import FaultyGame
from support import ALL_GAMES, EXAMPLES, position
from toy_games import FOUR_PLAYERS, TreeGame

# Each mistake, the rule that it breaks, and the length of the shortest game that shows it.
FOUND = {
    "full_board_goes_on": ("play", 9),
    "turn_counts_from_1": ("play", 2),
    "count_of_all_cells": ("legal_actions", 1),
    "lists_twice": ("legal_actions", 1),
    "lists_from_1": ("legal_actions", 0),
    "score_divides_by_zero": ("scores", 0),
    "observes_minus_1": ("observe", 1),
    "observes_player_0": ("observe", 1),
    "observes_mover": ("observe", 2),
    "observes_opponent": ("observe", 1),
    "observes_nothing": ("observe", 1),
    "is_legal_forgets_opponent": ("is_legal", 1),
    "is_legal_leaves_its_stone": ("side effects", 0),
    "mask_of_taken_cells": ("legal_mask", 0),
    "heuristic_of_mover": ("heuristic", 2),
    "heuristic_infinite": ("heuristic", 1),
    "playout_ignores_wins": ("playout", 5),
    "key_ignores_owners": ("key", 2),
    "progress_not_a_number": ("progress", 0),
    "set_up_returns_0": ("set_up", 0),
    "territory_counts_from_1": ("territory", 2),
    "feature_too_large": ("features", 3),
    "play_counts_in_rules": ("side effects", 1),
    "false_symmetry": ("other_symmetries", 5),
    "max_moves_too_small": ("max_moves", 8),
    "max_margin_too_small": ("max_margin", 5),
    "option_not_recorded": ("options", 0),
    "option_not_json": ("options", 0),
    "scoring_option_misspelt": ("scoring_options", 0),
    "text_with_a_space": ("action_text", 0),
    "text_not_unique": ("action_text", 0),
    "cells_from_1": ("action_cells", 0),
    "cells_shared": ("policy_cells", 0),
    "board_flattened": ("board", 0),
    "why_illegal_returns_nothing": ("why_illegal", 1),
}


def check_here(game, positions=250):
    """Run the checks of `check_game` in this process, where array bounds are not checked."""
    game = boardgym.load_game(game)
    check_declarations(game, stored=True)
    explore(PositionChecker(game, 0), positions, 0)


def failure(check, *arguments, **options):
    """Return the name of the broken contract, and the moves that show it."""
    with pytest.raises(boardgym.BoardgymError) as caught:
        check(*arguments, **options)
    rule = re.search(r"breaks the rule for ([\w ]+)\.", str(caught.value))[1]
    return rule, str(caught.value).partition("that shows it: ")[2]


@pytest.mark.parametrize("mistake", FOUND)
def test_a_mistake_is_named_with_the_shortest_game_that_shows_it(mistake):
    rule, moves = failure(check_here, FaultyGame(mistake, points=4))
    assert (rule, len(position(FaultyGame(), moves).history)) == FOUND[mistake]


@pytest.mark.parametrize(
    ("mistake", "rule"), [("play_uses_numpy", "copies"), ("playout_uses_numpy", "playout")]
)
def test_randomness_from_outside_is_found_and_no_other_rule_is_blamed(mistake, rule):
    assert {failure(check_here, FaultyGame(mistake))[0] for _ in range(20)} == {rule}


@pytest.mark.parametrize("game", [*ALL_GAMES, FaultyGame()], ids=str)
def test_sound_games_pass(game):
    check_here(game, positions=30)


def test_a_game_whose_stones_belong_to_nobody_passes():
    explore(PositionChecker(TreeGame(FOUR_PLAYERS, players=4, max_margin=9), 0), 30, 0)


def test_bounds_are_checked_whatever_the_environment_says(monkeypatch):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    with pytest.raises(boardgym.BoardgymError, match=r"(?s)array bounds.*play, or.*\(c1\)"):
        boardgym.check_game(FaultyGame("reads_past_the_board"))


def test_a_kernel_that_never_returns_is_stopped(monkeypatch):
    monkeypatch.setattr(process, "_PATIENCE", 1.0)
    rule, moves = failure(boardgym.check_game, FaultyGame("playout_never_ends"))
    assert rule == "playout" and "c1" not in moves


def test_numbas_own_cache_neither_hides_a_bad_index_nor_keeps_checked_code(tmp_path, monkeypatch):
    source = (EXAMPLES / "tic_tac_toe.py").read_text().partition("boardgym.register_game")[0]
    source = source.replace("@kernel", "import numba\n@numba.njit(cache=True)")
    source = source.replace("line in rules.lines:", "i in range(9):\n        line = rules.lines[i]")
    (tmp_path / "cached_game.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert failure(boardgym.check_game, "cached_game.TicTacToe")[0] == "array bounds"
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_command_passes_a_sound_game_and_gives_one_error_for_a_faulty_one(capsys):
    with pytest.raises(SystemExit) as passed:
        main(["check", "tic_tac_toe.TicTacToe", "--positions", "50"])
    with pytest.raises(SystemExit) as failed:
        main(["check", "faulty_game.FaultyGame:mistake=text_not_unique"])
    out, err = capsys.readouterr()
    assert (passed.value.code, out) == (0, "TicTacToe passes every check.\n")
    assert failed.value.code == 1 and err.startswith("Error: Faulty:mistake=text_not_unique")


def test_before_training_a_game_is_checked_once_and_only_if_it_is_a_users(monkeypatch):
    checked = []
    monkeypatch.setattr(process, "_passed", set())
    monkeypatch.setattr(process, "_check", lambda game, *_, **__: checked.append(game.name))
    for name in ("ConnectFour", "TicTacToe", "Go-9x9", "TicTacToe"):
        check_before_training(boardgym.load_game(name))
    assert checked == ["TicTacToe"]


@pytest.mark.parametrize(
    ("trainer", "mistake"), [("alphazero", "false_symmetry"), ("ppo", "option_not_recorded")]
)
def test_a_faulty_game_is_not_trained_on(trainer, mistake, tmp_path):
    train = importlib.import_module(f"boardgym_agents.{trainer}").train
    assert failure(train, FaultyGame(mistake, points=4), tmp_path / "run")[0] == FOUND[mistake][0]
    assert not (tmp_path / "run").exists()
