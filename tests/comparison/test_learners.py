"""The forms that a learner may take, and our trainers as learners."""

import json
from functools import partial

import pytest
from torch import nn

from boardgym import BoardgymError, load_game, make_agent
from boardgym.cli import main
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare
from boardgym_agents.comparison.learners import default_learners, make_learners
from boardgym_agents.comparison.runs import RunBudget
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.training.resolution import resolve
from learners import QUICK, learner, started
from stored_samples import TINY
from support import position

BUDGET = RunBudget(10.0, None, 5, 1)
SMALL = QUICK | {"steps": 2000, "checkpoints": 2, "simulations": 2}
# With so little search, AlphaZero has games by its first checkpoint, and learns by its second.
SHALLOW = TINY | {"batch_size": 8, "simulations": 2, "search_batch": 2}


def test_the_default_pair_gets_three_verdicts_and_its_pictures(tmp_path):
    settings = {
        "alphazero_settings": AlphaZeroSettings(**SHALLOW),
        "ppo_settings": PPOSettings(num_envs=4, opening_moves=1),
    }
    run = partial(compare, "TicTacToe", tmp_path, seeds=2, **SMALL, **settings)
    result = run()
    assert len(result) == 2 * 4 * 2 + 6 and not result.forfeits
    found = json.loads((tmp_path / "comparison.json").read_text())
    final = {row["series"]: row for row in found["final"]}
    for row in ("alphazero", "alphazero without search", "ppo", "ppo with search"):
        assert final[row]["elo_by_seed"] == [result[f"{row}, seed {n} #2"].elo for n in (0, 1)]
    assert final["perfect"]["mistake_rate"] == 0 < final["random"]["mistake_rate"]
    assert [verdict.partition(",")[0] for verdict in found["verdicts"][-3:]] == [
        "With no search on either side",
        "With the same search on both sides",
        "As each is meant to play",
    ]
    assert found["verdicts"][-1] in (tmp_path / "report.html").read_text()
    assert (tmp_path / "elo_vs_time.png").exists() and (tmp_path / "elo_vs_steps.png").exists()
    assert {row["learner"] for row in result.metrics() if "loss/entropy" in row} == {"ppo"}
    assert {row["learner"] for row in result.metrics() if "window" in row} == {"alphazero"}
    assert not list(tmp_path.rglob("*.pickle"))
    start = position("TicTacToe")
    assert make_agent(str(tmp_path / "ppo-seed1")).act(start) == result.agent("ppo", 1).act(start)
    assert run().reused == len(result.games)


@pytest.mark.parametrize(
    ("game", "searching", "plain", "moves"),
    [
        ("Go-9x9", {}, {}, 4),
        ("Blokus-14x14", {"pooling": False}, {}, 4),
        ("ConnectFour", {}, {"opening_moves": 0}, 0),
    ],
)
def test_the_default_pair_gets_the_same_openings_and_network(
    game, searching, plain, moves, tmp_path
):
    game = load_game(game)
    settings = AlphaZeroSettings(**searching), PPOSettings(**plain)
    pair, notes = default_learners(game, tmp_path, BUDGET, None, *settings)
    first, second = (vars(resolve(settings, game)) for settings in pair.values())
    assert first["opening_moves"] == second["opening_moves"] == moves and not notes
    assert all(first[name] == second[name] for name in ("blocks", "channels", "pooling"))


def test_other_openings_for_each_are_pointed_out(tmp_path):
    settings = AlphaZeroSettings(opening_moves=1), PPOSettings(opening_moves=2)
    _, (note,) = default_learners(load_game("ConnectFour"), tmp_path, BUDGET, None, *settings)
    assert "opening_moves was 1 for alphazero and 2 for ppo" in note


def annotated(game, out, settings: PPOSettings):
    ppo.train(game, out, settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learners": [learner]}, "as a dict"),
        ({"learners": {"a/b": learner}}, "cannot be named"),
        ({"learners": {"a": learner, "A": learner}}, "another row"),
        ({"learners": {"greedy": learner}}, "baseline's name"),
        ({"learners": {"a": learner(None, 0)}}, "generator function"),
        ({"learners": {"a": lambda game, seed: learner(game, seed)}}, "functools.partial"),
        ({"learners": {"a": "dqn"}}, "dotted name"),
        ({"learners": {"a": "small.toml"}}, "Write alphazero:small.toml or ppo:small.toml"),
        ({"learners": {"a": "ppo:rewad=shaped"}}, "Did you mean 'reward'"),
        ({"learners": {"a": annotated}}, r"settings=PPOSettings\(\)"),
        ({"learners": {"a": partial(alphazero.train, ray=True)}}, "Give ray to compare"),
        ({"learners": {"a": learner}, "minutes": 1}, "only one"),
        ({"learners": {"a": learner}, "ppo_settings": PPOSettings()}, "among them"),
        ({"learners": {"a": learner}, "network": "own_networks.Mlp"}, "would use network"),
        ({"entrants": ["nobody"]}, "nobody"),
        ({"network": lambda game: None}, r"torch\.nn\.Module"),
    ],
)
def test_a_mistake_shows_before_any_training_and_leaves_no_folder(options, message, tmp_path):
    with pytest.raises(BoardgymError, match=message):
        compare("TicTacToe", tmp_path / "out", **QUICK | options)
    assert not (tmp_path / "out").exists()


def test_a_trainers_options_need_no_file(tmp_path):
    (path := tmp_path / "a=b.toml").write_text("blocks = 3\n")
    texts = {"a": "ppo:reward=shaped,pooling=false,learning-rate=1e-3", "b": f"alphazero:{path}"}
    first, second = (found.settings for found in make_learners(texts, BUDGET, 100, None))
    assert (first.reward, first.pooling, first.learning_rate) == ("shaped", False, 0.001)
    assert isinstance(second, AlphaZeroSettings) and second.blocks == 3


@pytest.mark.usefixtures("quick")
def test_variants_of_the_trainers_keep_their_hooks_and_settings(tmp_path):
    def wrapped(game, out, settings=PPOSettings(num_envs=4, **TINY)):  # noqa: B008
        ppo.train(game, out, settings)

    weight = 1.0

    def loss(batch, outputs):
        return {"value": weight * outputs.values.square().mean(1)}

    starts = [load_game("TicTacToe").new_state()]
    tiny = AlphaZeroSettings(seed=7, **SHALLOW)
    variant = partial(alphazero.train, settings=tiny, starts=starts, loss=loss)
    run = partial(compare, "TicTacToe", tmp_path, seeds=2, **SMALL)
    with pytest.warns(UserWarning, match="overrides seed for mine"):
        found = run(learners={"mine": variant, "p": wrapped})
    rows = {row["learner"] for row in found.curves()}
    assert rows == {"mine", "mine without search", "p", "p with search"} and not found.failures
    stored = json.loads((tmp_path / "mine-seed1/run.json").read_text())
    assert [stored["settings"][key] for key in ("seed", "steps", "channels")] == [1, 2000, 4]
    assert "starts" in stored["hooks"]
    with pytest.raises(BoardgymError, match="channels was 4, now 8"):
        run(
            learners={"p": partial(wrapped, settings=PPOSettings(num_envs=4, blocks=1, channels=8))}
        )
    variant = partial(variant, settings=AlphaZeroSettings(device="cpu", **SHALLOW))
    run(learners={"mine": partial(variant, callback=print)})
    with pytest.raises(BoardgymError, match="sampler was None, now given"):
        run(learners={"mine": partial(variant, sampler=print)})
    weight = 2.0
    with pytest.raises(BoardgymError, match=r"weight \(in loss=\) was 1, now 2"):
        run(learners={"mine": variant})


@pytest.mark.usefixtures("quick")
@pytest.mark.filterwarnings("error:.*may play differently")
def test_a_users_tower_is_stored_with_its_agents_and_meets_later_learners(tmp_path):
    def tower(game, planes, channels):
        return nn.Conv2d(planes, channels, 1)

    run = partial(compare, "TicTacToe", tmp_path, **SMALL)
    learners = {"mine": PPOSettings(num_envs=4, channels=4)}
    run(learners=learners, tower=tower, workers=1)
    with pytest.raises(BoardgymError, match="tower was given, now None"):
        run(learners=learners)
    found = run(learners={"later": learner})
    assert not found.forfeits and abs(found.lead("mine with search", "later").elo) < 1000


@pytest.mark.usefixtures("quick")
def test_the_command_takes_options_and_dotted_names(tmp_path, capsys):
    def command(*learners):
        flags = [f"--{key}={value}" for key, value in (QUICK | {"simulations": 2}).items()]
        flags += [f"--learner={text}" for text in learners]
        with pytest.raises(SystemExit) as end:
            main(["compare", "TicTacToe", f"--out={tmp_path / 'out'}", *flags])
        return end.value.code, "".join(capsys.readouterr())

    started.clear()
    assert "a name of its own" in command("a=ppo", "a=alphazero")[1]
    code, out = command("small=ppo:blocks=1,channels=4,num_envs=4", "mine=learners.learner:pace=2")
    assert code == 0 and "small with search" in out and started == [(0, 2)]
    assert "With one seed there can be no verdict" in out
    code, out = command("broken=learners.learner:pace=none")
    assert code == 1 and "broken-seed0 failed" in out and "small with search" in out
