import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import boardgym
from boardgym import BoardgymError, load_game
from boardgym.games import Game, Kernels
from boardgym.games.connect_four import ConnectFour
from boardgym.games.registry import describe_game, load_stored_game
from support import BUILT_IN, EXAMPLES, output_of
from tic_tac_toe import TicTacToe


def test_a_game_loads_by_name_id_spec_or_keywords():
    game = load_game("Go-9x9", komi=7)
    assert game == load_game("boardgym/Go-9x9-v0:komi=7") == load_game(game.spec)
    assert game == load_game(load_game("Go-19x19"), komi=7, size=9) != load_game("Go-9x9")
    assert pickle.loads(pickle.dumps(game)) == game
    assert boardgym.list_games()[:7] == BUILT_IN
    assert load_game("tic_tac_toe.TicTacToe") == load_game(TicTacToe) == load_game("TicTacToe")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("Blokus-7x8", "Did you mean 'Blokus-7x7'"),
        ("connect4", "Did you mean 'ConnectFour'"),
        ("Go-9x9:komy=7", "Did you mean 'komi'"),
        ("Go-9x9:size=20", "from 5 to 19"),
        ("Go-9x9:komi=nan", "komi must be a number"),
        ("Blokus-7x7:bonus=maybe", "true or false"),
        ("tic_tac_toe.TicTacTo", "Did you mean 'TicTacToe'"),
        ("no_such.Game", "Cannot import"),
        (None, "Name a game"),
    ],
)
def test_a_mistake_names_the_remedy(spec, message):
    with pytest.raises(BoardgymError, match=message):
        load_game(spec)


def test_a_stored_name_is_never_imported():
    game = load_game("Go-9x9:size=7")
    assert load_stored_game(describe_game(game), "file") == game
    with pytest.raises(BoardgymError, match="Unknown game"):
        load_stored_game({"name": "tic_tac_toe.TicTacToe", "options": {}}, "file")


def test_a_built_in_game_cannot_be_replaced():
    with pytest.raises(BoardgymError, match="built-in"):
        boardgym.register_game("Go-9x9", TicTacToe)


def test_a_kernel_that_does_not_compile_is_named():
    def broken(rules, state, out):
        return state.no_such_field

    kernels = Kernels(legal_actions=broken, play=broken, scores=broken, observe=broken)
    sizes = {"num_players": 2, "num_actions": 1, "observation_shape": (1, 1, 1), "max_moves": 1}
    game = Game(name="Broken", **sizes, state_fields=[("x", np.int8)], kernels=kernels)
    with pytest.raises(BoardgymError, match="'legal_actions' does not compile"):
        game.new_state()


def test_games_and_agents_come_in_through_entry_points(tmp_path):
    info = tmp_path / "plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[boardgym.games]\nNoughts = tic_tac_toe:TicTacToe\n[boardgym.agents]\nfirst = bots:First\n"
    )
    script = (
        "import boardgym, gymnasium, sys;"
        "env = gymnasium.make('boardgym/Noughts-v0', opponent='first', seat=1); env.reset();"
        "print(env.game_state.history, 'torch' in sys.modules, 'pygame' in sys.modules)"
    )
    assert output_of("-c", script, cwd=tmp_path).strip() == "[(0, 0)] False False"


def test_the_example_game_is_under_100_lines():
    assert len((EXAMPLES / "tic_tac_toe.py").read_text().splitlines()) < 100


def test_threads_that_load_a_game_at_once_get_the_same_one():
    both_building = threading.Barrier(2, timeout=30)

    class Slow(ConnectFour):
        def __init__(self):
            both_building.wait()
            super().__init__()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(boardgym.load_game, [Slow, Slow])
    assert first is second is boardgym.load_game(Slow)
