import importlib
import json
import random
import sys

import gymnasium as gym
import numpy as np
import pytest

from boardgym import BoardgymError, load_tournament, make_agent, match, round_robin

BOT = '''
import random
COLUMN = {column}

def choose(state):
    """{remark}"""
    return {choice}  # {remark}

class Bot:
    def act(self, state):
        return choose(state)
'''
BY_COLUMN = "state.legal_actions()[COLUMN]"


def tournament(agent, out, **options):
    return round_robin("ConnectFour", {"it": agent, "r": "random"}, workers=0, out=out, **options)


def short_match(agent, out):
    return match(
        "ConnectFour", agent, "random", max_games=20, openings="random", workers=0, out=out
    )


@pytest.fixture
def write_bot(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(choice=BY_COLUMN, column=0, remark="", above=""):
        text = above + BOT.format(choice=choice, column=column, remark=remark)
        (tmp_path / "edited.py").write_text(text)
        sys.modules.pop("edited", None)
        importlib.invalidate_caches()
        return "edited.Bot"

    return write


@pytest.mark.parametrize("play", [tournament, short_match])
def test_a_mended_bot_is_refused_and_one_with_a_new_comment_is_not(play, write_bot, tmp_path):
    out = tmp_path / "out"
    first = play(write_bot(), out)
    again = play(write_bot(remark="Now with words.", above="def other():\n    pass\n"), out)
    assert (first.reused, again.reused) == (0, len(first.games)) and again.games == first.games
    assert f"Played 0 games now, and reused {len(first.games)} stored" in str(again)
    with pytest.raises(BoardgymError, match=r"the code of choose has changed.*another folder"):
        play(write_bot("random.choice(state.legal_actions()[:3])"), out)
    with pytest.raises(BoardgymError, match="COLUMN was 0, now -1"):
        play(write_bot(column=-1), out)


def test_a_change_that_only_shows_in_the_moves_is_refused(write_bot, tmp_path, monkeypatch):
    choice = 'state.legal_actions()[int(__import__("os").environ["COLUMN"])]'
    monkeypatch.setenv("COLUMN", "0")
    tournament(write_bot(choice), tmp_path / "out")
    monkeypatch.setenv("COLUMN", "-1")
    with pytest.raises(BoardgymError, match="moves differ"):
        tournament(write_bot(choice), tmp_path / "out")


class Counting:
    def __init__(self):
        self.moves = 0
        self.weights = np.zeros(3)

    def act(self, state):
        self.moves += 1
        return state.legal_actions()[0]


@pytest.mark.parametrize("workers", [0, 1])
def test_a_counter_is_no_change_and_weights_are_one_even_if_the_moves_stay(workers, tmp_path):
    bot = Counting()
    round_robin("ConnectFour", {"it": bot, "r": "random"}, workers=workers, out=tmp_path)
    bot.moves += 5  # As after a game outside the tournament.
    assert tournament(bot, tmp_path).reused == 40
    bot.weights[0] = 1
    with pytest.raises(BoardgymError, match="weights has changed"):
        tournament(bot, tmp_path)


def test_a_folder_that_noted_only_options_is_checked_on_those_and_then_on_all(tmp_path):
    tournament(Whimsical(0.5), tmp_path)
    settings = json.loads((tmp_path / "tournament.json").read_text())
    del settings["agents"][0]["fingerprint"]
    settings["agents"][0] |= {"options": {"share": "0.5"}, "code": {"cpython-311": "0123"}}
    (tmp_path / "tournament.json").write_text(json.dumps(settings))
    with pytest.raises(BoardgymError, match=r"share was 0\.5, now 0\.25"):
        tournament(Whimsical(0.25), tmp_path)
    assert tournament(Whimsical(0.5), tmp_path).reused == 40
    assert "the code of Whimsical.act" in (tmp_path / "tournament.json").read_text()


def test_a_bot_that_failed_at_once_is_mended_in_the_same_folder(write_bot, tmp_path):
    with pytest.raises(BoardgymError, match="not made a single move: it raised ZeroDivisionError"):
        tournament(write_bot("1 / 0"), tmp_path / "out")
    assert not load_tournament(tmp_path / "out").games
    assert tournament(write_bot(), tmp_path / "out")["it"].forfeits == 0


def test_a_built_in_object_with_other_options_is_refused(tmp_path):
    tournament(make_agent("mcts", simulations=20), tmp_path, games=4)
    assert tournament(make_agent("mcts", simulations=20), tmp_path, games=6).reused == 4
    with pytest.raises(BoardgymError, match="simulations was 20, now 21"):
        tournament(make_agent("mcts", simulations=21), tmp_path)


def test_a_model_that_has_trained_on_is_refused(tmp_path):
    from sb3_contrib import MaskablePPO

    env = gym.make("boardgym/ConnectFour-v0")
    model = MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=2, seed=0)
    tournament(model, tmp_path)
    assert tournament(model, tmp_path).reused == 40
    with pytest.raises(BoardgymError, match="another folder"):
        tournament(model.learn(128), tmp_path)


class Whimsical:
    def __init__(self, share):
        self.share = share
        self.rng = random.Random(0)

    def act(self, state):
        actions = state.legal_actions()
        return self.rng.choice(actions) if self.rng.random() < self.share else actions[0]


@pytest.mark.parametrize("share", [0.01, 0.1, 1])
def test_a_bot_with_randomness_of_its_own_resumes(share, tmp_path):
    bot = Whimsical(share)
    tournament(bot, tmp_path)
    assert tournament(bot, tmp_path, games=42).reused == 40


def test_a_folder_keeps_its_anchor(tmp_path):
    tournament("greedy", tmp_path, games=2, anchor="r")
    assert tournament("greedy", tmp_path, games=4).anchor == load_tournament(tmp_path).anchor == "r"
    assert tournament("greedy", tmp_path, games=4, anchor="it")["it"].elo == 0
