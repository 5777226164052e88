import json
import math
import random
import threading
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from boardgym import BoardgymError, load_game, load_tournament, make_agent
from boardgym.cli import main
from boardgym.ladder.ladders import Ladder, Rung
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare, experiment, generators, result, scale
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.runs import Budget
from boardgym_agents.ppo import PPOSettings
from stored_samples import TINY

QUICK = {"steps": 20, "checkpoints": 2, "games": 2, "workers": 0}
started = []


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    started.clear()
    monkeypatch.setattr(scale, "_POSITIONS", 30)
    monkeypatch.setattr(result, "plot_elo", lambda path, *_: path.write_bytes(b""))


class Improving:
    """It searches once it has learnt enough, and until then plays in the first free cell."""

    def __init__(self):
        self.skill, self.search = 0, make_agent("minimax:depth=9", seed=0)

    def act(self, state):
        return self.search.act(state) if self.skill >= 20 else int(state.legal_actions()[0])


def learner(game, seed, pace=1):
    started.append((seed, pace))
    agent = Improving()
    for steps in count():
        agent.skill = pace * steps
        yield agent, steps


idle = partial(learner, pace=0)


def test_generators_give_curves_and_a_lead_across_seeds(tmp_path):
    options = QUICK | {"games": 6, "seeds": 3}
    found = compare("TicTacToe", tmp_path, learners={"idle": idle, "mine": learner}, **options)
    elo, low, high = found.lead("mine", "idle")
    assert 0 < low < elo < high and found.lead("idle", "mine") == pytest.approx((-elo, -high, -low))
    curves = found.curves()
    assert [(row["learner"], row["seed"], row["steps"]) for row in curves] == [
        (name, seed, steps) for name in ("idle", "mine") for seed in range(3) for steps in (10, 20)
    ]
    assert " ".join(curves[0]) == "learner seed seconds steps elo elo_low elo_high mistake_rate"
    assert curves[-2]["mistake_rate"] > 0 == curves[-1]["mistake_rate"]
    assert curves[-1]["elo"] == found["mine, seed 2 #2"].elo > found["random"].elo == 0
    assert "mine is stronger than idle" in str(found) and "\n| mine | +" in found._repr_markdown_()
    assert {path.name for path in tmp_path.glob("mine-seed0/*")} == {"rated.json"}
    with pytest.raises(BoardgymError, match="mine"):
        found.lead("mien", "idle")


def test_a_later_call_trains_only_new_seeds_and_learners(tmp_path):
    run = partial(compare, "TicTacToe", tmp_path, **QUICK)
    first = run(learners={"mine": learner})
    assert first.lead("mine", "random")[1:] == (-math.inf, math.inf)
    assert run(learners={"mine": learner}).games == first.games
    run(learners={"mine": learner}, seeds=2)
    grown = run(learners={"idle": idle}, seeds=2)
    assert started == [(0, 1), (1, 1), (0, 0), (1, 0)]
    assert grown.games[: len(first.games)] == first.games and grown.lead("mine", "idle").elo > 0
    with pytest.raises(BoardgymError, match="pace has changed"):
        run(learners={"mine": idle})


def test_an_edited_learner_is_not_taken_for_the_stored_one(tmp_path):
    def learner(game, seed, pace=1):
        yield Improving(), 20

    compare("TicTacToe", tmp_path, learners={"mine": globals()["learner"]}, **QUICK)
    with pytest.raises(BoardgymError, match=r"its code .* has changed"):
        compare("TicTacToe", tmp_path, learners={"mine": learner}, **QUICK)


def test_a_seed_that_lacks_games_trains_again_and_loses_its_old_ones(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(experiment.Scale, "mistakes", interrupt)
        compare("TicTacToe", tmp_path, learners={"mine": idle}, **QUICK)
    before = load_tournament(tmp_path / "tournament")
    with pytest.warns(UserWarning, match="mine-seed0 lacks games"):
        after = compare("TicTacToe", tmp_path, learners={"mine": learner}, **QUICK)
    assert len(after.games) == len(before.games) > after.reused > 0
    assert after["mine, seed 0 #2"].wins > before["mine, seed 0 #2"].wins


def fragile(game, seed):
    yield Improving(), 20 // (1 - seed)


def test_a_crash_costs_only_its_own_run(tmp_path):
    learners = {"fragile": fragile, "mine": learner}
    with pytest.warns(UserWarning, match="fragile-seed1 failed.*ZeroDivisionError"):
        found = compare("TicTacToe", tmp_path, learners=learners, seeds=2, **QUICK)
    runs = {(row["learner"], row["seed"]) for row in found.curves()}
    assert runs == {("fragile", 0), ("mine", 0), ("mine", 1)} and "left out" in str(found)
    assert "20 // (1 - seed)" in (tmp_path / "fragile-seed1-error.txt").read_text()


def train(function, budget=Budget(None, 20, 2, 1)):  # noqa: B008
    return GeneratorLearner("mine", function, budget, True).train(load_game("TicTacToe"), 0, False)


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_copy_that_goes_on_learning_is_noticed(is_frozen, noise):
    def leaky(game, seed):
        weights = [0]

        def act(state):
            actions = state.legal_actions()
            return int(random.choice(actions) if random.random() < noise else actions[weights[0]])

        for steps in count(1):
            weights[0] = -1 if steps > 15 and not is_frozen else 0
            yield SimpleNamespace(act=act), steps

    random.seed(1)
    before = random.getstate()
    if is_frozen:
        assert len(train(leaky)[1]) == 2 and random.getstate() == before
    else:
        with pytest.raises(BoardgymError, match="Copying did not freeze"):
            train(leaky)


def test_only_time_in_the_generator_counts_and_not_its_setting_up(monkeypatch):
    clock, closed = [0], []

    def slow(game, seed):
        try:
            for steps in count():
                clock[0] += 10 if steps else 1000
                yield Improving(), steps
        finally:
            closed.append(True)

    def copy_slowly(*_):
        clock[0] += 1000

    monkeypatch.setattr(generators, "now", lambda: clock[0])
    monkeypatch.setattr(generators.Snapshots, "add", copy_slowly)
    run, _ = train(slow, Budget(1.0, None, 3, 1))
    assert [(point.seconds, point.steps) for point in run.points] == [(20, 2), (40, 4), (60, 6)]
    assert closed


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([], "without yielding"),
        ([Improving()], r"must yield \(agent, steps\)"),
        ([(None, 20)], "not an agent"),
        ([(Improving(), 5), (Improving(), 4)], "total so far"),
        ([(Improving(), 5)] * 20_000, "total so far"),
        ([(SimpleNamespace(act=min, lock=threading.Lock()), 20)], "cannot be copied"),
    ],
)
def test_a_generator_that_breaks_the_contract_is_told_how(items, message):
    with pytest.raises(BoardgymError, match=message):
        train(lambda *_: (item for item in items))


def test_a_learner_that_ends_early_is_rated_as_it_ended(tmp_path):
    def brief(game, seed):
        yield from ((Improving(), steps) for steps in range(13))

    found = compare("TicTacToe", tmp_path, learners={"brief": brief}, **QUICK)
    assert [row["steps"] for row in found.curves()] == [10, 12]
    assert found.remarks.verdicts == ["brief used 60% of the budget, as its runs ended early."]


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
        ({"learners": {"a": learner}, "minutes": 1}, "only one"),
        ({"learners": {"a": learner}, "ppo_settings": PPOSettings()}, "among them"),
        ({"learners": {"a": learner}, "network": "own_networks.Mlp"}, "would use network"),
    ],
)
def test_a_mistake_in_the_learners_leaves_no_folder(options, message, tmp_path):
    with pytest.raises(BoardgymError, match=message):
        compare("TicTacToe", tmp_path / "out", **QUICK | options)
    assert not (tmp_path / "out").exists()


def test_variants_of_the_trainers_keep_their_hooks_and_settings(tmp_path):
    def wrapped(game, out, settings=PPOSettings(num_envs=4, **TINY)):  # noqa: B008
        ppo.train(game, out, settings)

    starts, tiny = [load_game("TicTacToe").new_state()], AlphaZeroSettings(seed=7, **TINY)
    learners = {"mine": partial(alphazero.train, settings=tiny, starts=starts), "p": wrapped}
    options = QUICK | {"steps": 300, "checkpoints": 1, "simulations": 2, "seeds": 2}
    with pytest.warns(UserWarning, match="overrides seed for mine"):
        found = compare("TicTacToe", tmp_path, learners=learners, **options)
    rows = {row["learner"] for row in found.curves()}
    assert rows == {"mine", "mine without search", "p", "p with search"} and not found.failures
    run = json.loads((tmp_path / "mine-seed1/run.json").read_text())
    assert [run["settings"][key] for key in ("seed", "steps", "channels")] == [1, 300, 4]
    assert "starts" in run["hooks"]
    with pytest.raises(BoardgymError, match="channels was 4, now 8"):
        changed = {"p": PPOSettings(num_envs=4, blocks=1, channels=8)}
        compare("TicTacToe", tmp_path, learners=changed, **options)


def test_the_command_takes_settings_files_and_dotted_names(tmp_path, capsys):
    def command(*learners):
        flags = [f"--{key}={value}" for key, value in (QUICK | {"simulations": 2}).items()]
        flags += [f"--learner={text}" for text in learners]
        with pytest.raises(SystemExit) as end:
            main(["compare", "TicTacToe", f"--out={tmp_path / 'out'}", *flags])
        return end.value.code, "".join(capsys.readouterr())

    (path := tmp_path / "small.toml").write_text("blocks = 1\nchannels = 4\n")
    assert f"Write alphazero:{path} or" in command(f"small={path}")[1]
    assert "a name of its own" in command("a=ppo", "a=alphazero")[1]
    path.write_text("blocks = 1\nchannels = 4\nnum_envs = 4\n")
    code, out = command(f"small={path}", f"mine={__name__}.learner:pace=2")
    assert code == 0 and "small with search" in out and started == [(0, 2)]
    code, out = command(f"broken={__name__}.learner:pace=none")
    assert code == 1 and "broken-seed0 failed" in out and "small with search" in out


def test_a_ladders_rungs_keep_their_ratings_and_a_folder_its_scale(tmp_path, monkeypatch):
    run = partial(compare, "TicTacToe", learners={"mine": learner}, **QUICK | {"games": 4})
    run(tmp_path / "before")
    # Further apart than their games would put them.
    rungs = [Rung("0", "random", 0), Rung("1", "lookahead", 500), Rung("2", "perfect", 900)]
    ladder = Ladder("TicTacToe-1", "TicTacToe", 2, rungs)
    monkeypatch.setattr(scale, "find_ladder", lambda game: ladder)
    found = run(tmp_path / "after")
    elos = [found[name].elo for name in ("random", "TicTacToe-1 1", "TicTacToe-1 2")]
    assert elos == pytest.approx([0, 500, 900], abs=0.5) and found.ladder == "TicTacToe-1"
    assert found["mine, seed 0 #2"].elo_low > 500  # It plays perfectly.
    assert [line.agent for line in found] == list(found.cross_table)
    assert {played.opening for played in found.games} == {2}
    assert run(tmp_path / "before").ladder is None
    with pytest.raises(BoardgymError, match="not installed"):
        run(tmp_path / "after")


def test_on_a_ladder_agents_play_the_rungs_near_them_and_a_stopped_call_resumes(tmp_path):
    game, field = load_game("Blokus-7x7"), {"random": "random", "twin": "random", "good": "greedy"}
    rate = partial(scale.Scale(game, {}).rate, field, games=4, workers=0)
    whole = rate(tmp_path)
    assert all(not {"twin", "good"} <= set(played.agents) for played in whole.games)
    assert whole["twin"].elo_low < 0 < whole["twin"].elo_high < whole["good"].elo
    met = [{a for p in whole.games[24:] if own in p.agents for a in p.agents} for own in field]
    assert max(whole[name].elo for name in met[1]) < max(whole[name].elo for name in met[2])
    assert "Blokus-7x7-1 search of 400" not in whole
    lines = (tmp_path / "games.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "games.jsonl").write_text("".join(lines[:-61]))
    resumed = rate(tmp_path)
    assert [(p.agents, p.moves) for p in resumed.games] == [
        (p.agents, p.moves) for p in whole.games
    ]
