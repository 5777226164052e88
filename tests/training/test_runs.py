import json
import os
import pickle
import shutil
import signal
import time
from functools import partial

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from boardgym import BoardgymError, load_game, make_agent
from boardgym.agent import Resign
from boardgym.analysis import analyze
from boardgym.cli import main
from boardgym_agents import alphazero, load_network, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.baselines.perfect import solve
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import load_tensors
from boardgym_agents.training import clock
from stored_samples import SAMPLES, resume_run
from support import (
    after,
    lines_in,
    on_work_clock,
    output_of,
    position,
    python,
    random_game,
    wait_until,
)
from tic_tac_toe import TicTacToe

pytestmark = on_work_clock
TINY = {"blocks": 1, "channels": 8, "workers": 1, "checkpoints": 2, "match_games": 0}
TRAINERS = {
    "alphazero": (alphazero.train, AlphaZeroSettings, {"simulations": 4, "batch_size": 32}),
    "ppo": (ppo.train, ppo.PPOSettings, {"num_envs": 8, "batch_size": 64}),
}
each_trainer = pytest.mark.parametrize("algorithm", TRAINERS)


def train(algorithm, folder, game="ConnectFour", **options):
    run, kind, usual = TRAINERS[algorithm]
    code = {key: options.pop(key) for key in ("callback", "network", "tower") if key in options}
    settings = kind(**({"minutes": 0.02} | TINY | usual | options))
    return run(game, folder, settings, **code)


def printed(algorithm, folder, capsys, **options):
    """What `boardgym train` prints."""
    options = {"minutes": 0.02} | TINY | TRAINERS[algorithm][2] | options
    flags = [
        f"--{key.replace('_', '-')}={value}" for key, value in options.items() if value is not None
    ]
    with pytest.raises(SystemExit):
        main(["train", algorithm, "ConnectFour", f"--out={folder}", *flags])
    return capsys.readouterr()


def metrics(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.safetensors")}


def losses_against_every_defence(agent, state, seat):
    if state.is_terminal:
        return state.returns()[seat] < 0
    actions = [agent.act(state)] if state.to_play == seat else state.legal_actions()
    return sum(losses_against_every_defence(agent, after(state, a), seat) for a in actions)


def test_alphazero_learns_the_example_game_to_never_losing(tmp_path):
    settings = AlphaZeroSettings(  # In steps, so that a busy machine learns as much.
        steps=300_000, simulations=16, blocks=2, workers=1, opening_moves=6, match_games=0
    )
    alphazero.train(TicTacToe, tmp_path, settings)
    untrained, trained = (
        make_agent("alphazero:simulations=0", path=path, seed=0)
        for path in (tmp_path / "checkpoints/0000.safetensors", tmp_path)
    )
    start = position("TicTacToe")
    assert solve(start)[0] == 0
    assert [losses_against_every_defence(trained, start, seat) for seat in (0, 1)] == [0, 0]
    assert losses_against_every_defence(untrained, start, 1) > 0


@each_trainer
def test_a_run_has_numbered_checkpoints_logs_and_an_agent(algorithm, tmp_path):
    run = partial(train, algorithm, tmp_path, match_games=2)
    last = run()
    assert last == tmp_path / "checkpoints/0002.safetensors"
    plotted = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("games")
    assert [event.value for event in plotted] == [line["games"] for line in metrics(tmp_path)]
    assert {"seconds", "steps", "match/random", "match/greedy"} <= metrics(tmp_path)[-1].keys()
    low, elo, high = (metrics(tmp_path)[-1][f"rating/elo{end}"] for end in ("_low", "", "_high"))
    assert low < elo < high < 1200 and 0.1 < metrics(tmp_path)[-1]["rating/mistake_rate"] < 0.9
    agent, before = make_agent(f"{algorithm}:path={tmp_path}"), contents(tmp_path)
    assert agent.act(position("ConnectFour", "1 1 1 1 1 1")) in range(1, 7)
    assert run(workers=2) == last and contents(tmp_path) == before
    with pytest.raises(BoardgymError, match="blocks was 1, now 2"):
        run(blocks=2)
    for game in ("Blokus-7x7", "ConnectFour:connect=3"):
        with pytest.raises(BoardgymError, match="was trained on ConnectFour"):
            agent.act(position(game))
        with pytest.raises(BoardgymError, match="other settings"):
            run(game)
    assert contents(tmp_path) == before


@each_trainer
def test_a_larger_budget_extends_a_finished_run_with_all_that_it_had(algorithm, tmp_path):
    steps = 8000 if algorithm == "alphazero" else 3000
    run = partial(train, algorithm, tmp_path, minutes=None, checkpoints=4)
    run(steps=steps)
    before, files = metrics(tmp_path), contents(tmp_path / "checkpoints")
    assert run(steps=2 * steps).stem == "0006"
    lines = metrics(tmp_path)
    assert lines[: len(before)] == before and contents(tmp_path).items() > files.items()
    assert lines[-2]["steps"] < 2 * steps <= lines[-1]["steps"]
    tensors, record = load_tensors(tmp_path / "state.safetensors")
    counts = {int(value) for name, value in tensors.items() if name.endswith("policy.bias/step")}
    assert counts == {record["updates"]} and record["updates"] > before[-1]["updates"] > 0
    if algorithm == "alphazero":
        assert lines[len(before)]["samples"] > 0  # So the window was full at once.
    with pytest.raises(BoardgymError, match=f"steps was {2 * steps}, now {steps}"):
        run(steps=steps)


def test_alphazero_measures_new_games_before_it_learns_from_them(tmp_path):
    train("alphazero", tmp_path, minutes=None, steps=8000, checkpoints=4)
    first, second, *rest = metrics(tmp_path)
    assert "held_out/policy" not in first and rest
    assert second["held_out/value"] == pytest.approx(np.log(2), abs=0.02)  # It is untrained.
    assert all(line["held_out/policy"] > line["selfplay/policy_entropy"] > 0 for line in rest)


@each_trainer
def test_after_kill_9_or_ctrl_c_the_same_command_resumes(algorithm, tmp_path):
    options = TINY | TRAINERS[algorithm][2] | {"minutes": 0.1}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    command = ["-m", "boardgym", "train", algorithm, "ConnectFour", "--out", tmp_path, *flags]
    log, kept = tmp_path / "metrics.jsonl", []
    for stop, lines in ((signal.SIGKILL, 4), (signal.SIGINT, 6)):
        process = python(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_until(lambda lines=lines: lines_in(log) >= lines, process)
        if stop == signal.SIGKILL:
            with pytest.raises(BoardgymError, match="Another process"):
                train(algorithm, tmp_path, minutes=0.1)
        os.kill(process.pid, stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert metrics(tmp_path)[: len(kept)] == kept
        kept = metrics(tmp_path)[:-1]
    output_of(*command)
    final = metrics(tmp_path)
    assert final[: len(kept)] == kept
    assert [line["iteration"] for line in final] == list(range(1, len(final) + 1))
    tensors, record = load_tensors(tmp_path / "state.safetensors")
    adam_steps = {
        int(value) for name, value in tensors.items() if name.endswith("policy.bias/step")
    }
    assert adam_steps == {record["updates"]} and record["updates"] > kept[-1]["updates"] > 0
    if algorithm == "alphazero":
        assert final[len(kept) + 1]["window"] >= 16 * 32


@each_trainer
def test_a_run_that_cannot_fit_in_memory_is_refused_before_it_starts(algorithm, tmp_path):
    large = {"batch_size": 65536, "blocks": 40, "channels": 512}
    large |= {"num_envs": 4096} if algorithm == "ppo" else {}
    with pytest.raises(BoardgymError, match="A gradient step would need"):
        train(algorithm, tmp_path / "run", "Go-19x19", **large)
    assert not (tmp_path / "run").exists()


@each_trainer
def test_a_nan_loss_stops_the_run_and_spares_the_checkpoints(algorithm, tmp_path):
    with pytest.raises(BoardgymError, match=r"NaN .* lower learning_rate"):
        train(algorithm, tmp_path, learning_rate=1e30, minutes=5)
    assert all(torch.isfinite(w).all() for w in Checkpoint.load(tmp_path).tensors().values())


@each_trainer
def test_a_cut_off_file_is_named_and_nothing_is_overwritten(algorithm, tmp_path):
    last = train(algorithm, tmp_path)
    for path in (tmp_path / "state.safetensors", last):
        path.write_bytes(path.read_bytes()[:-100])
    before = contents(tmp_path)
    with pytest.raises(BoardgymError, match=r"state\.safetensors is damaged \(cut off"):
        train(algorithm, tmp_path)
    with pytest.raises(BoardgymError, match=r"0002\.safetensors is damaged"):
        make_agent(algorithm, path=tmp_path)
    assert contents(tmp_path) == before


@each_trainer
def test_a_run_may_start_from_a_checkpoint_and_move_to_another_folder(algorithm, tmp_path):
    source = train(algorithm, tmp_path / "a")
    train(algorithm, tmp_path / "b", start_from=source, minutes=0.005)
    shutil.move(tmp_path / "b", tmp_path / "c")
    first = Checkpoint.load(tmp_path / "c/checkpoints/0000.safetensors").tensors()
    assert all(torch.equal(first[name], w) for name, w in Checkpoint.load(source).tensors().items())


@pytest.mark.parametrize(
    ("algorithm", "shape"),
    [
        ("alphazero", {"blocks": 2, "channels": 12, "pooling": False, "ownership_loss": 1.0}),
        ("ppo", {"blocks": 2, "channels": 12, "pooling": False}),
        (
            "ppo",
            {"policy": "mlp", "mlp_layers": 1, "mlp_width": 24, "blocks": None, "channels": None},
        ),
    ],
)
def test_a_run_takes_the_shape_of_the_network_it_starts_from(algorithm, shape, tmp_path):
    source = Checkpoint.load(train(algorithm, tmp_path / "a", minutes=0.005, **shape))
    unset = {"blocks": None, "channels": None, "minutes": 0.005, "start_from": tmp_path / "a"}
    last = train(algorithm, tmp_path / "b", **unset)
    assert Checkpoint.load(last).architecture(None) == source.architecture(None)
    with pytest.raises(BoardgymError, match=r"has (blocks=2|mlp_width=24), not 1"):
        other = {"mlp_width": 1} if "policy" in shape else {"blocks": 1}
        train(algorithm, tmp_path / "c", **unset | other)
    shutil.rmtree(tmp_path / "a")
    assert train(algorithm, tmp_path / "b", **unset) == last
    with pytest.raises(BoardgymError, match=r"minutes was 0.005, now 0.001.*--start-from"):
        train(algorithm, tmp_path / "b", **unset | {"minutes": 0.001})


def outputs_before_and_after_growth(start, folder, state):
    seen = torch.from_numpy(state.observation()[None]).float()
    mask = torch.from_numpy(state.action_mask()[None] > 0)
    paths = start, folder / "checkpoints/0000.safetensors"
    return [load_network(state.game, path)(seen, mask) for path in paths]


@each_trainer
def test_a_network_that_grows_deeper_thinks_as_before_and_its_new_blocks_learn(algorithm, tmp_path):
    quick = {"minutes": 0.01}
    start = train(algorithm, tmp_path / "a", **quick)
    last = train(algorithm, tmp_path / "b", start_from=start, blocks=3, **quick)
    state = position("ConnectFour", "4 4 3")
    before, grown = outputs_before_and_after_growth(start, tmp_path / "b", state)
    assert before[0].any() and all(map(torch.equal, before, grown))
    assert Checkpoint.load(last).weights["blocks.2.second.weight"].any()


@each_trainer
def test_a_network_that_grows_wider_thinks_as_before_and_its_new_channels_learn(
    algorithm, tmp_path
):
    quick, state = {"minutes": 0.02}, random_game(load_game("Blokus-7x7"), 0)[3]
    start = train(algorithm, tmp_path / "a", "Blokus-7x7", blocks=2, **quick)
    larger = {"start_from": start, "blocks": 4, "channels": 20}
    last = train(algorithm, tmp_path / "b", "Blokus-7x7", **larger | quick)
    before, grown = outputs_before_and_after_growth(start, tmp_path / "b", state)
    assert before[1].any() and all(map(partial(torch.allclose, atol=1e-5), before, grown))
    assert Checkpoint.load(last).weights["policy.weight"][:, 8:].any()
    with pytest.raises(BoardgymError, match="has channels=20, not 8"):
        train(
            algorithm, tmp_path / "c", "Blokus-7x7", **larger | {"start_from": last, "channels": 8}
        )


@each_trainer
def test_a_network_with_fewer_inputs_thinks_as_before_and_learns_the_rest(algorithm, tmp_path):
    start, state = SAMPLES / algorithm, random_game(load_game("Blokus-7x7"), 0)[3]
    quick = {"minutes": None, "steps": 3000, "channels": None}
    last = train(algorithm, tmp_path, "Blokus-7x7", start_from=start, **quick)
    before, moved = outputs_before_and_after_growth(start, tmp_path, state)
    assert before[1].any() and all(map(partial(torch.allclose, atol=1e-5), before, moved))
    old, new = (Checkpoint.load(p).weights["stem.weight"].reshape(4, 9, -1) for p in (start, last))
    assert new[:, :, old.shape[2] :].any()


def weights_of(path):
    return {name: w.numpy().tobytes() for name, w in Checkpoint.load(path).tensors().items()}


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("alphazero", {"workers": 1}),
        ("alphazero", {"workers": 3, "recipe": "alphago-zero", "arena_interval": 2}),
        ("alphazero", {"workers": 2, "tower": lambda game, *sizes: dropping_tower(*sizes)}),
        ("ppo", {"workers": 2, "opponents": ("self", "random"), "pool_size": 2}),
    ],
)
def test_steps_alone_give_the_same_weights_whatever_the_clock_says(
    algorithm, options, tmp_path, monkeypatch
):
    def with_dice(*_):
        torch.rand(1), np.random.rand()  # noqa: NPY002

    options = {"minutes": None, "steps": 4000, "checkpoints": 4} | options
    options |= {"arena_games": 2, "arena_threshold": 0} if "recipe" in options else {}
    options |= {"blocks": None} if "tower" in options else {}
    first = train(algorithm, tmp_path / "a", **options)
    assert weights_of(train(algorithm, tmp_path / "b", seed=1, **options)) != weights_of(first)
    monkeypatch.setattr(time, "perf_counter", lambda real=time.perf_counter: 1e5 * real())
    monkeypatch.setattr(clock, "_SHORTEST_SUSPENSION", np.inf)
    again = train(algorithm, tmp_path / "c", callback=with_dice, match_games=2, **options)
    assert weights_of(again) == weights_of(first)
    counts = [[(line["steps"], line["updates"]) for line in metrics(tmp_path / n)] for n in "ac"]
    assert counts[0] == counts[1] and 4000 <= counts[0][-1][0] < 4500 and counts[0][-1][1] > 5


def dropping_tower(planes, channels):
    return torch.nn.Sequential(torch.nn.Conv2d(planes, channels, 1), torch.nn.Dropout())


@each_trainer
def test_a_callback_ends_a_run_with_a_checkpoint_and_the_run_resumes(algorithm, tmp_path):
    options, state = {"minutes": None, "steps": 30_000, "checkpoints": 1}, position("ConnectFour")
    seen = []

    def callback(line, agent):
        if algorithm == "alphazero":  # As when it is sent to a match's workers.
            agent = pickle.loads(pickle.dumps(agent))
        seen.append(sorted((c.action, c.prior) for c in analyze(agent, state).candidates))
        return line["iteration"] < 2

    stopped = Checkpoint.load(train(algorithm, tmp_path, callback=callback, **options)).record
    assert len(seen) == stopped["iteration"] == 2 and stopped["updates"] > 0 and seen[0] != seen[1]
    last = Checkpoint.load(train(algorithm, tmp_path, **options)).record
    assert stopped["steps"] < 30_000 <= last["steps"]


@each_trainer
def test_a_finished_run_writes_its_last_checkpoint_again_if_it_was_deleted(algorithm, tmp_path):
    options = {"minutes": None, "steps": 2000}
    before = Checkpoint.load(train(algorithm, tmp_path, **options))
    shutil.rmtree(tmp_path / "checkpoints")
    again = Checkpoint.load(train(algorithm, tmp_path, **options))
    assert (again.path, again.record) == (before.path, before.record)
    assert all(
        np.array_equal(again.weights[name], weight) for name, weight in before.weights.items()
    )


def train_until_it_learns(name, folder, **options):
    """The metrics of the first iteration with a gradient step."""
    options = {"minutes": None, "steps": 10**6, "checkpoints": 500} | options
    train("alphazero", folder, name, callback=lambda line, _: not line["updates"], **options)
    return metrics(folder)[-1]


@pytest.mark.filterwarnings("ignore:No candidate scored")
@pytest.mark.parametrize(("threshold", "changes"), [(0.0, True), (1.0, False)])
def test_alphago_zero_keeps_the_best_network_until_a_candidate_wins(tmp_path, threshold, changes):
    options = {"arena_threshold": threshold, "arena_interval": 1, "resign_below": 0.1}
    line = train_until_it_learns("ConnectFour", tmp_path, recipe="alphago-zero", **options)
    assert 0 < line["arena/score"] < 1
    assert (
        Checkpoint.load(tmp_path).weights["policy.weight"].any() == changes
    )  # It starts as zeros.


@pytest.mark.parametrize("score", [0.6, 0.5])
def test_alphago_zero_holds_a_last_arena_and_says_what_it_delivers(
    score, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("boardgym_agents.alphazero.arena.match_score", lambda *_: score)
    options = {"recipe": "alphago-zero", "arena_interval": 1000, "minutes": None, "steps": "1e5"}
    out, err = printed("alphazero", tmp_path, capsys, **options)
    last, promoted = metrics(tmp_path)[-1], score > 0.55
    assert last["arena/score"] == score and last["updates"] > 0
    assert Checkpoint.load(tmp_path).weights["policy.weight"].any() == promoted
    assert out.startswith("Trained" if promoted else "Nothing was learnt")
    assert f"the arena kept {last['updates'] if promoted else 0:,}." in out
    assert ("holds the untrained network" in err) != promoted


@pytest.mark.parametrize("error", [Resign, RuntimeError])
def test_an_opponent_that_resigns_or_crashes_does_not_end_the_run(
    error, tmp_path, capsys, monkeypatch
):
    class Quitter:
        def act(self, state):
            if len(state.history) > 3:
                raise error
            return int(state.legal_actions()[0])

    monkeypatch.setattr("support.Quitter", Quitter, raising=False)
    matches = {"match_opponents": "support.Quitter", "match_games": 2}
    _, err = printed("ppo", tmp_path, capsys, **matches, minutes=0.01)
    last = metrics(tmp_path)[-1]
    assert last["checkpoint"] == 2
    assert last.get("match/support.Quitter") == (1.0 if error is Resign else None)
    assert ("no score against support.Quitter" in err) == (error is RuntimeError)


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("alphazero", {"exploration": 2}, "exploration .* recipe alphazero"),
        ("alphazero", {"noise_share": 0.1}, "noise_share"),
        ("alphazero", {"recipe": "alphazero", "arena_games": 8}, "needs recipe alphago-zero"),
        ("alphazero", {"recipe": "alphago-zero", "candidates": 4}, "needs recipe gumbel"),
        ("alphazero", {"imitate_epochs": 2}, "needs imitate"),
        ("alphazero", {"self_play": False, "imitate": "a"}, "simulations .* needs self-play"),
        ("alphazero", {"minutes": None, "steps": 9, "most_simulations": 9}, "needs minutes"),
        ("alphazero", {"tower": "own_networks.Attention"}, "blocks .* the built-in network"),
        ("alphazero", {"network": "own_networks.Mlp", "blocks": None}, "channels .* built-in"),
        ("ppo", {"network": "own_networks.Mlp"}, "blocks .* the built-in network"),
        ("ppo", {"mlp_width": 8}, "needs policy mlp"),
        ("ppo", {"score_weight": 1}, "needs a score_loss above 0"),
        ("ppo", {"policy": "mlp"}, "blocks .* policy conv"),
        ("ppo", {"opponents": "random", "pool_size": 2}, "self among the opponents"),
    ],
)
def test_a_setting_that_would_never_be_read_is_refused(algorithm, options, message, tmp_path):
    with pytest.raises(BoardgymError, match=message):
        train(algorithm, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("repeated", [{}, {"exploration": 2.0}])
def test_a_run_that_was_stored_with_such_a_setting_resumes(repeated, tmp_path):
    folder = shutil.copytree(SAMPLES / "alphazero", tmp_path / "run")
    stored = json.loads((folder / "run.json").read_text())
    stored["settings"]["exploration"] = 2.0
    (folder / "run.json").write_text(json.dumps(stored))
    assert resume_run("alphazero", folder, **repeated).name == "0002.safetensors"


@pytest.mark.parametrize("game", ["Blokus-20x20", "Go-9x9"])
def test_alphazero_trains_on_two_threads_with_auxiliary_targets(game, tmp_path):
    line = train_until_it_learns(game, tmp_path, workers=2, search_batch=4)
    assert line["loss/ownership"] > 0 and line["loss/score"] > 0 and line["selfplay/workers"] == 2


@each_trainer
@pytest.mark.parametrize(
    ("small", "large", "fresh"),
    [("Go-5x5", "Go-9x9", set()), ("Blokus-7x7", "Blokus-14x14", {"scalars", "policy"})],
)
def test_a_network_goes_on_to_another_board_of_its_game(algorithm, small, large, fresh, tmp_path):
    quick = {"minutes": 0.02}
    start = train(algorithm, tmp_path / "small", small, seed=1, **quick)
    train(algorithm, tmp_path / "large", large, start_from=str(start), **quick)
    before = Checkpoint.load(start).tensors()
    after = Checkpoint.load(tmp_path / "large/checkpoints/0000.safetensors").tensors()
    assert {key.split(".")[0] for key in after if not after[key].equal(before[key])} == fresh
    with pytest.raises(BoardgymError, match=f"was trained on {small}"):
        train(algorithm, tmp_path / "other", "ConnectFour", start_from=str(start))
