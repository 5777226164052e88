"""What users stored with a release must open in every later one. Never remake these samples."""

import json
import math
import pickle
import shutil
from functools import partial

import pytest

from boardgym import BoardgymError, load_tournament, make_agent
from boardgym.analysis import analyze
from boardgym.records import read_records
from boardgym.tournament import accuracy
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.storage.tensors import save_tensors, under_prefix
from stored_samples import (
    SAMPLES,
    SMALL_BLOKUS,
    TINY,
    extend_run,
    resume_chosen_pairs,
    resume_comparison,
    resume_comparison_on_a_ladder,
    resume_run,
    resume_seated_match,
    resume_study,
    resume_tournament,
    resume_varied_go,
)
from support import on_work_clock, position

EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
# The AlphaZero runs in the stored comparisons were too short to make a gradient step.
sample_learnt_nothing = pytest.mark.filterwarnings("ignore:.*before its first gradient step")
each_trainer = pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])


@pytest.fixture
def stored(copy_of):
    return copy_of("0.1")


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(SAMPLES.parent / name, tmp_path / name)


def thoughts(algorithm, path, state):
    options = {"simulations": 0, "symmetry": False} if algorithm == "alphazero" else {}
    found = analyze(make_agent(algorithm, path=path, precision="float32", **options), state)
    priors = [c.prior for c in sorted(found.candidates, key=lambda c: c.action)]
    return [*priors, *(found.chances or ())]


def test_a_tournament_opens_and_resumes(stored):
    before = load_tournament(stored / "tournament")
    assert [(line.wins, line.losses) for line in before.standings] == [(3, 1), (1, 3)]
    # Ratings are worked out afresh: this is half the Elo of odds of 3.5 to 1.5.
    assert [line.elo for line in before.standings] == pytest.approx([73.6, -73.6], abs=0.1)
    assert before.games[0].forfeit.reason == "resigned"
    after = resume_tournament(stored / "tournament")
    assert len(after.games) == 6 and after.games[:4] == before.games


@each_trainer
def test_a_checkpoint_still_thinks_the_same(algorithm):
    found = thoughts(algorithm, SAMPLES / algorithm, position("Blokus-7x7", "b6,c6,a7,b7"))
    assert found == pytest.approx(EXPECTED[algorithm], rel=1e-3)


@each_trainer
@on_work_clock
def test_a_half_finished_run_resumes(algorithm, stored):
    log = stored / algorithm / "metrics.jsonl"
    lines, half = log.read_text(), Checkpoint.load(stored / algorithm).record
    last = Checkpoint.load(resume_run(algorithm, stored / algorithm)).record
    assert (half["checkpoint"], last["checkpoint"]) == (1, 2) and last["steps"] > half["steps"]
    assert log.read_text().startswith(lines)


@each_trainer
def test_an_old_state_holds_the_network_of_its_checkpoint(algorithm, stored):
    tensors, record = RunFolder(stored / algorithm).load_state()
    weights = Checkpoint.load(stored / algorithm).tensors()
    assert under_prefix("network", tensors).keys() == weights.keys()
    assert all(tensors[f"network:{key}"].allclose(w, atol=1e-6) for key, w in weights.items())
    assert record["optimiser_steps"] == 0 < record["updates"]


def assert_keeps_its_best_trial(folder):
    best, path = (folder / "best.toml").read_text(), resume_study(folder)
    assert path.read_text() == best and PPOSettings.from_toml(path).blocks == 1


@on_work_clock
def test_a_study_that_named_the_edition_resumes_without_it(stored):
    described = json.loads((stored / "study/tune.json").read_text())
    described["space"].insert(3, ["edition", 2])
    (stored / "study/tune.json").write_text(json.dumps(described))
    assert_keeps_its_best_trial(stored / "study")


@on_work_clock
def test_a_checkpoint_of_an_iteration_that_was_cut_short_does_not_linger(stored):
    last, stray = Checkpoint.load(stored / "ppo"), stored / "ppo/checkpoints/0003.safetensors"
    save_tensors(stray, last.tensors(), last.record | {"iteration": last.record["iteration"] + 1})
    assert resume_run("ppo", stored / "ppo").name == "0002.safetensors" and not stray.exists()


def test_a_setting_newer_than_a_run_cannot_be_changed_in_it(stored):
    assert "prior_temperature" not in (stored / "alphazero/run.json").read_text()
    with pytest.raises(BoardgymError, match=r"prior_temperature was 1\.0, now 2"):
        resume_run("alphazero", stored / "alphazero", prior_temperature=2)


@pytest.mark.parametrize("release", ["0.1", "0.3"])
@on_work_clock
def test_a_study_resumes_with_its_best_trial(release, copy_of):
    assert_keeps_its_best_trial(copy_of(f"{release}/study"))


@on_work_clock
@sample_learnt_nothing
def test_a_comparison_resumes(stored):
    result = resume_comparison(folder := stored / "comparison")
    summaries = [
        json.loads((place / "comparison.json").read_text())
        for place in (SAMPLES / "comparison", folder)
    ]
    assert summaries[0]["checkpoints"][0].keys() <= summaries[1]["checkpoints"][0].keys()
    assert {point["agent"] for point in summaries[0]["checkpoints"]} < set(result.cross_table)


@sample_learnt_nothing
def test_a_finished_comparison_keeps_its_runs_and_games_and_plays_the_direct_ones(copy_of):
    folder = copy_of("0.3/comparison")
    before, log = load_tournament(folder / "tournament"), folder / "ppo-seed0/metrics.jsonl"
    lines = log.read_text()
    result = resume_comparison(folder)
    assert result.games[: len(before.games)] == before.games and log.read_text() == lines
    assert math.isfinite(result.lead("ppo", "alphazero").elo)
    assert result.agent("ppo with search").act(position("ConnectFour:rows=4,columns=4")) < 4


def test_an_older_comparison_is_checked_on_its_settings_and_keeps_its_cores(copy_of):
    folder = copy_of("0.3/comparison")
    options = {"checkpoints": 1, "simulations": 2, "workers": 0}
    run = partial(compare, "ConnectFour:rows=4,columns=4", folder, **options)
    with pytest.raises(BoardgymError, match="channels was 4, now 8"):
        run(alphazero_settings=AlphaZeroSettings(blocks=1, channels=8))
    with pytest.raises(BoardgymError, match="cores was 1, now 2"):
        run(alphazero_settings=AlphaZeroSettings(**TINY), cores=2)


def test_a_comparison_on_a_ladder_keeps_a_users_learner_and_takes_another_seed(copy_of):
    folder = copy_of("0.4/comparison")
    (folder / "tournament/leaderboard.md").write_text("The second leaderboard.")
    before, after = load_tournament(folder / "tournament"), resume_comparison_on_a_ladder(folder, 2)
    assert after.games[: len(before.games)] == before.games and after.ladder == "ConnectFour-1"
    assert [(row["seed"], row["steps"]) for row in after.curves()] == [(0, 100), (1, 100)]
    assert after.curves()[0]["mistake_rate"] == 0.255
    assert after.curves()[0]["elo"] == pytest.approx(525, abs=60)
    assert [path.parent for path in folder.rglob("leaderboard.md")] == [folder]
    with pytest.raises(BoardgymError, match="holds no agents"):
        after.agent("mine", 0)


def test_a_learner_whose_agents_were_not_stored_has_curves_and_no_verdict(copy_of):
    def another(game, seed):
        yield make_agent("random"), 100

    folder = copy_of("0.4/comparison")
    run = partial(compare, "ConnectFour", folder, checkpoints=1, games=2, workers=0)
    with pytest.raises(BoardgymError, match="its name was learns_nothing, now another"):
        run(learners={"mine": another})
    result = run(learners={"new": another})
    assert {row["learner"] for row in result.curves()} == {"mine", "new"}
    assert math.isnan(result.lead("mine", "new").elo) and "have not met" in str(result)


def test_a_match_keeps_its_seat_and_a_tournament_its_pairs(copy_of):
    verdict = resume_seated_match(copy_of("0.4/match"))
    assert (verdict.seat, verdict.reused, len(verdict.games)) == (1, 9, 9)
    before = load_tournament(folder := copy_of("0.4/tournament"))
    after = resume_chosen_pairs(folder, 4)
    assert after.games[:4] == before.games and len(after.games) == 8


@each_trainer
@on_work_clock
def test_a_finished_run_on_a_board_of_ones_own_thinks_the_same_and_extends(algorithm, copy_of):
    state = pickle.loads((SAMPLES.with_name("0.4") / "state.pickle").read_bytes())
    assert state.game == position(SMALL_BLOKUS).game and len(state.history) == 1
    expected = json.loads((SAMPLES.with_name("0.4") / "expected.json").read_text())
    folder = copy_of(f"0.4/{algorithm}")
    assert thoughts(algorithm, folder, state) == pytest.approx(expected[algorithm], rel=1e-3)
    before = Checkpoint.load(folder).record
    after = Checkpoint.load(extend_run(algorithm, folder, 4000)).record
    assert 0 < before["updates"] < after["updates"]
    assert RunFolder(folder).load_state()[1]["optimiser_steps"] == after["updates"]


@pytest.mark.parametrize("name", ["go.sgf", "go.txt", "blokus.blksgf"])
def test_a_record_opens_whole(name):
    (record,) = read_records(SAMPLES / name)
    state = record.state
    found = [state.game.spec, record.players, record.winner, state.setup, state.history]
    assert json.loads(json.dumps(found)) == EXPECTED[name]


@pytest.mark.parametrize("name", ["go.sgf", "go.txt"])
def test_a_record_opens_with_its_result_information_and_repetition(name):
    (record,) = read_records(SAMPLES.with_name("0.2") / name)
    assert (record.players, record.result, record.winner) == (("Zoë", "Bo"), "W+R", 1)
    assert record.info == {"KM": "6.5", "RU": "Japanese", "DT": "2020-01-01", "GC": "one\ntwo"}
    assert record.state.history == [(1, 2), (0, 0), (1, 1)]


def test_positions_and_settings_open():
    assert accuracy("Blokus-7x7", "perfect", SAMPLES / "positions.txt")[:2] == (3, 0)
    settings = AlphaZeroSettings.from_toml(SAMPLES / "settings.toml")
    assert (settings.simulations, settings.match_opponents) == (48, ("random", "mcts"))


def test_pickles_of_states_and_games_load():
    stored = pickle.loads((SAMPLES / "objects.pickle").read_bytes())
    states = [
        position("ConnectFour:rows=5,columns=6", "4 4 3"),
        position("Blokus-7x7:bonus=true", "b6,c6,a7,b7"),
        position("Blokus-20x20", "a20,b20"),
        position("Go-9x9:komi=0.5", "E5 pass C4", setup={0: ["C3", "G7"]}, to_play=1),
    ]
    for loaded, game, state in zip(stored["states"], stored["games"], states, strict=True):
        assert loaded.game == game == state.game and loaded.to_play == state.to_play
        assert (loaded.setup, loaded.history) == (state.setup, state.history)
        assert (loaded.observation() == state.observation()).all()


def test_a_go_network_of_the_first_edition_still_thinks_the_same_at_another_komi():
    state, folder = position("Go-5x5:komi=0.5", "C3 C2 B2 D3 D2"), SAMPLES.with_name("0.2")
    expected = json.loads((folder / "go.json").read_text())
    found = thoughts("alphazero", folder / "go.safetensors", state)
    assert found == pytest.approx(expected, rel=1e-4)


@on_work_clock
def test_a_run_of_the_second_edition_still_sees_komi_and_resumes_with_its_varied_games(copy_of):
    folder = copy_of("0.3/go")
    for komi, expected in json.loads((SAMPLES.with_name("0.3") / "go.json").read_text()).items():
        state = position(f"Go-5x5:komi={komi}", "C3 C2 B2 D3 D2")
        assert thoughts("alphazero", folder, state) == pytest.approx(expected, rel=1e-4)
    half, last = Checkpoint.load(folder).record, Checkpoint.load(resume_varied_go(folder)).record
    assert RunFolder(folder).load_state()[0]["optimiser:policy.bias/step"] == last["updates"]
    assert (half["checkpoint"], last["checkpoint"]) == (1, 2) and last["steps"] > half["steps"]
