import json
import pickle
import shutil
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from boardgym import BoardgymError, load_game, make_agent, round_robin
from boardgym.analysis import analyze
from boardgym.cli import main
from boardgym_agents import alphazero, load_network, ppo
from boardgym_agents.comparison import rank_checkpoints
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import read_record
from own_networks import Attention, Mlp
from stored_samples import resume_tower, small_tower
from support import TESTS, on_work_clock, position, random_game

SMALL = {"channels": 8, "workers": 1, "checkpoints": 2, "match_games": 0, "batch_size": 16}
TRAINERS = {
    "alphazero": (
        alphazero.train,
        alphazero.AlphaZeroSettings,
        {"simulations": 2, "search_batch": 2},
    ),
    "ppo": (ppo.train, ppo.PPOSettings, {"num_envs": 4, "n_steps": 4}),
}
for_both_trainers = pytest.mark.parametrize("algorithm", TRAINERS)


def train(algorithm, folder, game="ConnectFour", settings=None, **factory):
    function, kind, small = TRAINERS[algorithm]
    values = SMALL | small | (settings or {})
    if "minutes" not in values:
        values.setdefault("steps", 64)
    if "network" in factory:  # A user's whole network has no such setting.
        values["channels"] = None
    return function(game, folder, kind(**values), **factory)


def inputs(name, count=6):
    states = random_game(name, 0)[:count]
    observations = torch.from_numpy(np.stack([state.observation() for state in states])).float()
    return (
        states,
        observations,
        torch.from_numpy(np.stack([state.action_mask() for state in states])),
    )


def priors(agent, state):
    return [c.prior for c in sorted(analyze(agent, state).candidates, key=lambda c: c.action)]


def without_search(algorithm, **options):
    no_search = {"simulations": 0, "symmetry": False} if algorithm == "alphazero" else {}
    return make_agent(algorithm, precision="float32", **no_search, **options)


class Awkward(nn.Module):
    """A network or a tower that checks its mode, and has the parts that are hard to store.

    Those are lazy layers, tied weights, unused and frozen layers, and a buffer of infinities.
    """

    def __init__(self, *sizes):
        super().__init__()
        self.norm = nn.LazyBatchNorm2d()
        self.drop = nn.Dropout()
        self.mix = self.tied = nn.LazyConv2d(sizes[-1] if len(sizes) > 1 else 1, 1)
        self.unused = nn.Linear(16, 16)
        self.frozen = nn.Linear(2, 2).requires_grad_(False)
        self.register_buffer("causal", torch.full((2,), -torch.inf))

    def forward(self, x, masks=None):
        assert self.drop.training == self.norm.training == torch.is_grad_enabled()
        x = self.mix(self.drop(self.norm(x if masks is None else x.permute(0, 3, 1, 2))))
        return x if masks is None else (x.sum((1, 2)), x.mean((1, 2, 3)).tanh())


@for_both_trainers
@pytest.mark.parametrize(
    ("game", "factory"),
    [
        ("ConnectFour", {"network": Awkward}),
        ("ConnectFour", {"tower": Awkward}),
        ("Blokus-20x20", {"network": partial(Mlp, width=16)}),
        ("Go-9x9:size=5", {"tower": "own_networks.Attention:heads=2,layers=1"}),
    ],
    ids=["network", "tower", "four players", "attention"],
)
@on_work_clock
def test_a_users_network_trains_resumes_plays_and_loads(algorithm, game, factory, tmp_path):
    def until_it_has_learnt(metrics, agent):
        updates.append(metrics["updates"])
        return updates[-1] == updates[-2]

    updates = [0]
    settings = {"minutes": 1, "checkpoints": 300}
    for _ in range(2):
        train(algorithm, tmp_path, game, settings, callback=until_it_has_learnt, **factory)
    assert len(set(updates)) == 3
    first, last = (
        Checkpoint.load(tmp_path / name) for name in ("checkpoints/0000.safetensors", "")
    )
    assert any(
        not torch.equal(first.tensors()[key], weight) for key, weight in last.tensors().items()
    )
    agent = without_search(algorithm, path=tmp_path, **factory)
    module = load_network(game, tmp_path, **factory)
    states, observations, masks = inputs(game)
    with torch.no_grad():
        logits, _ = module(observations, masks)
    for state, row, mask in zip(states, logits, masks):
        assert priors(agent, state) == pytest.approx(row[mask].softmax(0).tolist(), abs=1e-4)
    result = round_robin(game, [pickle.loads(pickle.dumps(agent)), "random"], games=2, workers=0)
    assert not any(played.forfeit for played in result.games)


@for_both_trainers
def test_an_mlp_learns_to_beat_random(algorithm, tmp_path):
    settings = {"batch_size": 128} | {
        "alphazero": {"steps": 600_000, "simulations": 16, "search_batch": 64},
        "ppo": {"steps": 80_000, "num_envs": 64, "n_steps": 8},
    }[algorithm]
    factory = {"network": partial(Mlp, width=64)}
    train(algorithm, tmp_path, "TicTacToe", settings, **factory)
    field = {"trained": without_search(algorithm, path=tmp_path, **factory), "random": "random"}
    result = round_robin("TicTacToe", field, games=400, workers=0, opening_moves=0)
    assert result["trained"].losses < 0.3 * 400  # Random play loses 44%.


@pytest.fixture(scope="module")
def towers_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tower")
    train("ppo", folder, tower=partial(Attention, heads=2, layers=1))
    return folder


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        ({}, r"tower=own_networks.Attention:heads=2,layers=1, and stored files never import"),
        ({"network": Mlp}, "Pass it again: tower="),
        ({"tower": Attention}, r"trained with (heads=2|layers=1) in its tower"),
        ({"tower": Awkward, "network": Awkward}, "only one"),
        ({"tower": "Attention"}, "dotted name"),
        ({"tower": "own_networks.Attention:head=2"}, "Did you mean 'heads'"),
    ],
)
def test_a_stored_run_needs_its_factory_again(towers_run, factory, message):
    with pytest.raises(BoardgymError, match=message):
        make_agent("ppo", path=towers_run, **factory).act(position("ConnectFour"))
    with pytest.raises(BoardgymError, match=message):
        load_network("ConnectFour", towers_run, **factory)
    with pytest.raises(BoardgymError, match=message):
        train("ppo", towers_run, **factory)


def test_a_stored_run_refuses_a_tower_that_its_weights_do_not_fit(towers_run):
    refusal = "do not fit this tower"
    warning = "may play differently"
    with pytest.warns(UserWarning, match=warning), pytest.raises(BoardgymError, match=refusal):
        make_agent("ppo", path=towers_run, tower=Awkward).act(position("ConnectFour"))
    with pytest.warns(UserWarning, match=warning), pytest.raises(BoardgymError, match=refusal):
        load_network("ConnectFour", towers_run, tower=Awkward)
    with pytest.raises(BoardgymError, match=r"not .*Awkward"):
        train("ppo", towers_run, tower=Awkward)


def test_an_edited_tower_does_not_resume_and_plays_with_a_warning(tmp_path):
    activation = nn.ReLU

    def tower(game, planes, channels):
        return nn.Sequential(nn.Conv2d(planes, channels, 1), activation())

    train("ppo", tmp_path, tower=tower)
    activation = nn.Tanh
    with pytest.raises(BoardgymError, match="activation was ReLU, now Tanh"):
        train("ppo", tmp_path, tower=tower)
    with pytest.warns(UserWarning, match="may play differently.*activation was ReLU"):
        load_network("ConnectFour", tmp_path, tower=tower)


def test_a_stored_name_is_never_imported(towers_run, tmp_path, monkeypatch):
    folder = shutil.copytree(towers_run, tmp_path / "run")
    (tmp_path / "planted.py").write_text("open('ran', 'w')")
    monkeypatch.chdir(tmp_path)
    described = json.loads((folder / "run.json").read_text())
    described["tower"]["name"] = "planted.Attention"
    (folder / "run.json").write_text(json.dumps(described))
    with pytest.raises(BoardgymError, match="planted"):
        train("ppo", folder)
    train("ppo", folder, tower=partial(Attention, heads=2, layers=1))  # It may have moved.
    assert not (tmp_path / "ran").exists()


def test_a_users_run_is_ranked_and_started_from(towers_run, tmp_path):
    spec = "own_networks.Attention:heads=2,layers=1"
    result = rank_checkpoints(towers_run, tmp_path / "rank", games=2, workers=0, tower=spec)
    assert result["ppo #0"].games and not any(played.forfeit for played in result.games)
    train(
        "ppo", tmp_path / "next", settings={"start_from": towers_run, "channels": None}, tower=spec
    )
    first = Checkpoint.load(tmp_path / "next/checkpoints/0000.safetensors").tensors()
    assert all(
        torch.equal(first[key], w) for key, w in Checkpoint.load(towers_run).tensors().items()
    )


def test_the_command_line_takes_dotted_specs_and_prints_one_that_plays(tmp_path, capsys):
    flags = ["--steps=64", "--workers=1", "--num-envs=4", "--match-games=2", "--checkpoints=1"]
    with pytest.raises(SystemExit):
        main(
            [
                "train",
                "ppo",
                "ConnectFour",
                f"--out={tmp_path}",
                *flags,
                "--network=own_networks.Mlp:width=16",
            ]
        )
    spec = capsys.readouterr().out.split("spec is ")[1].strip()
    assert make_agent(spec).act(position("ConnectFour")) in range(7)


def changed(change):
    """Return a network class that passes its logits and values through `change`."""

    class Changed(Mlp):
        def forward(self, observations, masks):
            return change(*super().forward(observations, masks))

    return Changed


@for_both_trainers
@pytest.mark.parametrize(
    ("factory", "message"),
    [
        ({"network": changed(lambda p, v: (p[:, :5], v))}, r"Expected \(5, 7\)"),
        ({"network": changed(lambda p, v: (p, v + 2))}, "from -1 to 1"),
        ({"network": changed(lambda p, v: (p * torch.nan, v))}, "NaN"),
        ({"network": lambda game: "net"}, "must return a torch.nn.Module"),
        ({"network": Attention}, r"Attention\(game\) raised TypeError"),
        ({"tower": lambda g, p, c: nn.Conv2d(p, c, 3)}, r"\(5, 8, 4, 5\).* shape \(5, 8, 6, 7\)"),
        ({"tower": lambda g, p, c: nn.Conv2d(1, c, 1)}, r"(?s)RuntimeError.* shape \(5, 8, 6, 7\)"),
        (
            {
                "tower": lambda g, p, c: nn.Sequential(
                    nn.Conv2d(p, c, 1), nn.Threshold(9, torch.nan)
                )
            },
            "NaN",
        ),
        ({"network": Mlp, "settings": {"precision": "int8"}}, "Only the built-in"),
    ],
)
def test_a_mistake_is_reported_before_a_folder_is_made(algorithm, factory, message, tmp_path):
    with pytest.raises(BoardgymError, match=message):
        train(algorithm, tmp_path / "run", **factory)
    assert not (tmp_path / "run").exists()


def test_a_module_searches_in_evaluation_mode_and_is_left_as_it_was():
    module = Awkward(None)
    module.frozen.eval()
    agent = make_agent("alphazero", evaluator=module, simulations=20)
    agent.act(position("ConnectFour"))
    assert module.drop.training and not module.frozen.training
    assert module.norm.num_batches_tracked == 0


@pytest.mark.parametrize("game", ["ConnectFour", "Blokus-20x20"])
@for_both_trainers
def test_a_shipped_network_as_a_module_thinks_like_its_agent(game, algorithm):
    module = load_network(game, algorithm)
    states, observations, masks = inputs(game)
    logits, values = module(observations, masks)
    players = load_game(game).num_players
    agent = without_search(algorithm)
    assert not module.training and values.shape == (6, players)
    assert values.sum(1).abs().max() < 1e-5 and values.min() >= -1 and values[:, 0].std() > 0
    precisions = {"float32": 1e-4, "int8": 0.05}
    for state, row, mask, value in zip(states, logits, masks, values):
        assert priors(agent, state) == pytest.approx(row[mask].softmax(0).tolist(), abs=1e-4)
        chances = np.roll((value.detach().numpy() + 1) / players, state.to_play)
        assert analyze(agent, state).chances in (None, pytest.approx(chances, abs=1e-4))
        for precision, error in precisions.items():
            options = {"simulations": 0, "symmetry": False, "precision": precision}
            searcher = make_agent("alphazero", evaluator=module, **options)
            assert analyze(searcher, state).chances == pytest.approx(chances, abs=error)


def test_ppos_critic_is_clipped_and_the_other_seats_share_its_negative():
    module = load_network("Blokus-20x20", "ppo")
    _, observations, masks = inputs("Blokus-20x20", 1)
    for bias, expected in [(50, [3, -1, -1, -1]), (-50, [-1, 1 / 3, 1 / 3, 1 / 3])]:
        module.network.value.bias.data[0] = bias
        assert module(observations, masks)[1][0].tolist() == pytest.approx(expected)


def test_a_loaded_network_can_be_fine_tuned_without_changing_the_shipped_one(tmp_path):
    module = load_network("ConnectFour")
    _, observations, masks = inputs("ConnectFour")
    optimiser = torch.optim.Adam(module.parameters(), 1e-3)
    before = module(observations, masks)[1]
    for _ in range(5):
        optimiser.zero_grad()
        module(observations, masks)[1][:, 0].sum().backward()
        optimiser.step()
    assert module(observations, masks)[1][:, 0].sum() < before[:, 0].sum()
    assert torch.equal(load_network("ConnectFour")(observations, masks)[1], before)
    tuned = module(observations, masks)[0]
    assert Checkpoint.load(train("ppo", tmp_path, network=module)).record["updates"] > 0
    assert torch.equal(module(observations, masks)[0], tuned)


def test_a_stored_tower_of_version_2_thinks_the_same_and_resumes(tmp_path):
    folder = shutil.copytree(TESTS / "data/stored/0.2/tower", tmp_path / "run")
    expected = json.loads((TESTS / "data/stored/0.2/tower.json").read_text())
    agent = without_search("alphazero", path=folder, tower=small_tower)
    assert priors(agent, position("ConnectFour", "4 3")) == pytest.approx(expected, rel=1e-3)
    before = Checkpoint.load(folder).record
    assert read_record(folder / "checkpoints/0001.safetensors")["version"] == 2
    assert Checkpoint.load(resume_tower(folder)).record["steps"] > before["steps"]
