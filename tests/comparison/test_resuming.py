"""No finished work is lost, and no changed learner is taken for the old one."""

import importlib
import json
import random
import shutil
import sys
from functools import partial

import pytest

from boardgym import BoardgymError, make_agent, round_robin
from boardgym.agent import refuse_code
from boardgym.cli import main
from boardgym_agents.comparison import compare, contest
from learners import QUICK, Improving, becomes, idle, learner, started
from support import position

pytestmark = pytest.mark.usefixtures("quick")


@pytest.fixture
def run(tmp_path):
    started.clear()
    return partial(compare, "TicTacToe", tmp_path / "out", **QUICK)


def moves(result):
    return [(played.agents, played.moves) for played in result.games]


def test_a_later_call_trains_only_new_seeds_and_learners_and_they_meet_the_old(run):
    first = run(learners={"mine": learner})
    again = run(learners={"mine": learner}, steps=None)
    assert again.games == first.games and again.reused == len(first.games)
    run(learners={"mine": learner}, seeds=2)
    grown = run(learners={"idle": idle}, seeds=2, entrants={"mine2": "minimax:depth=9"})
    assert started == [(0, 1), (1, 1), (0, 0), (1, 0)]
    assert grown.games[: len(first.games)] == first.games and grown.lead("mine", "idle").elo > 0
    assert grown.lead("mine2", "idle").elo > 0 == grown.remarks.mistake_rates["mine2"].mistakes
    with pytest.raises(BoardgymError, match="pace was 1, now 0"):
        run(learners={"mine": idle})
    with pytest.raises(BoardgymError, match="spec was 'minimax:depth=9', now 'greedy'"):
        run(learners={"new": idle}, entrants={"mine2": "greedy"})
    with pytest.raises(BoardgymError, match="simulations was 100, now 3"):
        run(learners={"mine": learner}, simulations=3)
    assert len(started) == 4


@pytest.mark.parametrize("stage", ["_count_mistakes", "play_each_other"])
def test_ctrl_c_after_the_training_loses_no_run_and_no_game(stage, run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    learners = {"a": becomes("greedy"), "b": learner}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(contest.Contest, stage, interrupt)
        run(learners=learners, seeds=2)
    log = tmp_path / "out/tournament/games.jsonl"
    log.write_text(
        "".join(log.read_text().splitlines(keepends=True)[: None if "play" in stage else -7])
    )
    resumed = run(learners=learners, seeds=2)
    assert started == [(0, 1), (1, 1)] and 0 < resumed.reused < len(resumed.games)
    whole = compare("TicTacToe", tmp_path / "whole", learners=learners, seeds=2, **QUICK)
    assert [p.agents for p in resumed.games] == [p.agents for p in whole.games]


def test_ctrl_c_in_a_run_keeps_the_runs_before_it(run):
    stops = [True]

    def stopped(game, seed):
        if seed == 2 and stops and stops.pop():
            raise KeyboardInterrupt
        yield from learner(game, seed)

    with pytest.raises(KeyboardInterrupt):
        run(learners={"mine": stopped}, seeds=3)
    run(learners={"mine": stopped}, seeds=3)
    assert [seed for seed, _ in started] == [0, 1, 2]


def test_a_learner_whose_folders_are_deleted_may_change_and_loses_its_games(run, tmp_path):
    before = run(learners={"mine": idle, "other": becomes("greedy")})
    shutil.rmtree(tmp_path / "out/mine-seed0")
    assert "mine, seed 0 #2" not in run(learners={"other": becomes("greedy")})
    after = run(learners={"mine": learner})
    assert before["mine, seed 0 #2"].losses > 0 == after["mine, seed 0 #2"].losses


def fragile(game, seed):
    yield Improving(), 20 // (1 - seed)


def test_a_crash_costs_only_its_own_run(run, tmp_path):
    with pytest.warns(UserWarning, match="fragile-seed1 failed.*ZeroDivisionError"):
        found = run(learners={"fragile": fragile, "mine": learner}, seeds=2)
    runs = {(row["learner"], row["seed"]) for row in found.curves()}
    assert runs == {("fragile", 0), ("mine", 0), ("mine", 1)} and "left out" in str(found)
    assert "20 // (1 - seed)" in (tmp_path / "out/fragile-seed1-error.txt").read_text()


METHOD = """
COLUMN = 0
LOG = []

class Bot:
    def act(self, state):
        return state.legal_actions()[{place}]

def learn(game, seed):
    LOG.append(seed)
    yield Bot(), 20
"""


@pytest.fixture
def write_method(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(place="COLUMN"):
        (tmp_path / "method.py").write_text(METHOD.format(place=place))
        sys.modules.pop("method", None)
        importlib.invalidate_caches()
        return importlib.import_module("method")

    yield write
    sys.modules.pop("method", None)


def test_a_run_in_another_process_sees_the_modules_as_the_script_left_them(run, write_method):
    method = write_method()
    method.COLUMN = -1
    found = run(learners={"mine": method.learn}, workers=1)
    assert found.agent("mine").act(position("TicTacToe")) == 8 and not method.LOG
    method.LOG.append("tried by hand")  # The run changed its own copy, so this does not count.
    run(learners={"mine": method.learn})
    method.COLUMN = 0
    with pytest.raises(BoardgymError, match="COLUMN was -1, now 0"):
        run(learners={"mine": method.learn})


def test_an_edit_does_not_change_a_stored_agent_nor_the_stored_agent_the_edit(run, write_method):
    method = write_method()
    found = run(learners={"mine": method.learn})
    start = position("TicTacToe")
    method.Bot.act = lambda self, state: 4
    assert (found.agent("mine").act(start), method.Bot().act(start)) == (0, 4)
    with pytest.raises(BoardgymError, match=r"the code of Bot\.act has changed"):
        run(learners={"mine": write_method("-1").learn})
    assert found.agent("mine").act(start) == 0


def test_our_agents_are_stored_as_specs_and_any_is_played_by_its_path(run, tmp_path, capsys):
    found = run(learners={"ours": becomes("mcts:simulations=7"), "mine": learner})
    spec_run, pickle_run = (tmp_path / "out" / f"{name}-seed0" for name in ("ours", "mine"))
    (stored,) = json.loads((spec_run / "agents.json").read_text())["agents"]
    assert stored["spec"] == "mcts:simulations=7" and not list(spec_run.rglob("*.pickle"))
    assert found.agent("mine").skill == make_agent(str(pickle_run)).skill == 20
    assert make_agent("stored", path=pickle_run, checkpoint=1).skill == 10
    assert not round_robin(
        "TicTacToe", [str(pickle_run), "random"], workers=0, openings="balanced"
    )[str(pickle_run)].losses
    with pytest.raises(SystemExit, match="0"):
        main(["match", "TicTacToe", str(pickle_run), str(spec_run), "--max-games=4", "--workers=0"])
    with pytest.raises(BoardgymError, match="Unknown seed '1'"):
        found.agent("mine", seed=1)
    with pytest.raises(BoardgymError, match="runs code"):
        refuse_code(str(pickle_run), "a settings file")


@pytest.mark.parametrize("how", ["another user", "altered"])
def test_a_pickle_that_this_user_did_not_write_is_opened_only_on_trust(
    how, run, tmp_path, monkeypatch
):
    first = run(learners={"mine": learner})
    folder = tmp_path / "out/mine-seed0"
    if how == "altered":
        (folder / "agents/0002.pickle").write_bytes((folder / "agents/0001.pickle").read_bytes())
    else:
        monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "other"))
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with monkeypatch.context() as patch:
        patch.setattr("boardgym_agents.stored.pickle", None)
        again = run(learners={"mine": learner})
        assert str(again) == str(first)
        needs = (
            partial(again.agent, "mine"),
            partial(make_agent, str(folder)),
            partial(run, learners={"idle": idle}),
            partial(run, learners={"mine": learner}, entrants=["minimax"]),
        )
        for call in needs:
            with pytest.raises(BoardgymError, match=r"trust=True \(--trust\)"):
                call()
    assert started == [(0, 1)]
    assert again.agent("mine", trust=True).skill in (10, 20)
    assert run(learners={"idle": idle}, trust=True).lead("mine", "idle").elo >= 0
    assert all(path.read_bytes() == content for path, content in files.items())


@pytest.mark.parametrize(
    "field", [{"spec": "os.abort"}, {"spec": "gtp:command=true"}, {"weights": "../x"}]
)
def test_a_stored_spec_can_name_no_code_and_no_outside_file(field, run, tmp_path):
    run(learners={"ours": becomes("greedy")})
    path = tmp_path / "out/ours-seed0/agents.json"
    index = json.loads(path.read_text())
    index["agents"][0] |= field
    path.write_text(json.dumps(index))
    with pytest.raises(BoardgymError, match=r"runs code|is damaged"):
        make_agent(str(path.parent))


def test_a_learners_generators_are_left_as_they_were(run):
    def noisy(game, seed):
        random.seed(1)
        before = random.getstate()
        yield Improving(), 10
        assert random.getstate() == before
        yield Improving(), 20

    assert not run(learners={"mine": noisy}).failures
