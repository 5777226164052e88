from collections import Counter

import numpy as np
import pytest
import torch
from scipy.special import log_softmax

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import UNKNOWN_OWNER, Samples
from boardgym_agents.alphazero.selfplay import Resignation
from boardgym_agents.backends import pytorch as hardware
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import resolve
from own_networks import Mlp
from support import random_game

WEIGHTS = {"value": 0.5, "score": 2.0, "ownership": 3.0}


@pytest.fixture(autouse=True)
def in_float32(monkeypatch):
    monkeypatch.setattr(hardware, "fastest_dtype", lambda device: torch.float32)


def learner_and_samples(name, network=None, **sizes):
    torch.manual_seed(0)
    game, rng = boardgym.load_game(name), np.random.default_rng(0)
    weights = {f"{key}_loss": w * (not network or key == "value") for key, w in WEIGHTS.items()}
    sizes = {"blocks": 1, "channels": 8, "ownership": True, "pooling": True} | sizes
    architecture = Architecture.of("conv", choose_factory(network, None), **sizes)
    settings = resolve(AlphaZeroSettings(precision="float32", device="cpu", **weights), game)
    learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture))
    for parameter in learner.network.layers.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    states, players = random_game(game, 0)[:5], game.num_players
    options = [state.legal_actions() for state in states]
    legal, policies = (
        np.full((5, max(map(len, options))), -1),
        np.zeros((5, max(map(len, options)))),
    )
    for row, actions in enumerate(options):
        legal[row, : len(actions)], policies[row, : len(actions)] = (
            actions,
            rng.dirichlet(np.ones(len(actions))),
        )
    targets = np.c_[rng.dirichlet(np.ones(players), 5), rng.uniform(-1, 1, (5, players))]
    owners = rng.integers(players + 1, size=(5, np.prod(game.observation_shape[:2])))
    owners[0] = UNKNOWN_OWNER
    observations = np.stack([state.observation() for state in states])
    return (
        game,
        learner,
        Samples(
            observations,
            legal,
            np.float32(policies),
            np.float32(targets),
            owners,
            *[np.zeros(5, np.int64)] * 4,
        ),
    )


def step(learner, samples, rate):
    learner.set_rate = lambda progress: learner.optimiser.set_rate(rate)
    means = learner.step(TrainingBatch(None, samples), 0).means
    return {name.removeprefix("loss/"): mean for name, mean in means.items()}


def policy_loss(logits_by_action, samples):
    rows = zip(logits_by_action, samples.legal, samples.policies)
    return np.mean([-p[a >= 0] @ log_softmax(logits[a[a >= 0]]) for logits, a, p in rows])


@pytest.mark.parametrize("name", ["Blokus-7x7", "Blokus-20x20"])
def test_each_loss_is_the_textbooks(name):
    game, learner, samples = learner_and_samples(name)
    encoding, players = encoding_of(game), game.num_players
    outputs = learner.network.layers(*map(torch.from_numpy, encoding.encode(samples.observations)))
    policy, values, owners = (part.detach().double().numpy() for part in outputs[:3])
    shares, leads = np.split(samples.targets, 2, 1)
    of_owner = np.take_along_axis(log_softmax(owners[1:], 1), samples.owners[1:, None], 1)
    expected = {
        "policy": policy_loss(policy[:, encoding.policy_index].sum(2), samples),
        "value": -(shares * log_softmax(values[:, :players], 1)).sum(1).mean(),
        "score": ((np.tanh(values[:, players:]) - leads) ** 2).mean(),
        "ownership": -of_owner.sum() / samples.owners.size,
    }
    assert step(learner, samples, 0.0) == pytest.approx(expected, rel=1e-4)


class MoversValue(Mlp):
    def forward(self, observations, masks):
        logits, values = super().forward(observations, masks)
        return logits.masked_fill(~masks, torch.nan), values[:, 0]


@pytest.mark.parametrize(("name", "network"), [("Blokus-7x7", MoversValue), ("Blokus-20x20", Mlp)])
def test_a_users_network_learns_the_returns(name, network):
    game, learner, samples = learner_and_samples(name, network)
    masks = torch.ones(5, game.num_actions, dtype=torch.bool)
    outputs = learner.network.layers.module(torch.from_numpy(samples.observations).float(), masks)
    logits, values = (part.detach().numpy().reshape(5, -1) for part in outputs)
    returns = game.num_players * samples.targets[:, : values.shape[1]] - 1
    error = ((values - returns) ** 2).mean() / (game.num_players - 1)
    expected = {"policy": policy_loss(logits, samples), "value": error}
    assert step(learner, samples, 0.0) == pytest.approx(expected, rel=1e-4)


def test_the_gradient_is_that_of_the_weighted_losses_of_one_batch_clipped():
    _, learner, samples = learner_and_samples("Blokus-7x7")
    parameters = list(learner.network.layers.parameters())
    terms = learner.losses(samples, learner._predict(samples))
    total = sum(WEIGHTS.get(name, 1) * term.mean() for name, term in terms.items())
    expected = torch.cat([part.flatten() for part in torch.autograd.grad(total, parameters)])
    assert expected.norm() > 5
    step(learner, samples._replace(targets=samples.targets[::-1].copy()), 0.0)
    step(learner, samples, 0.0)
    found = torch.cat([parameter.grad.flatten() for parameter in parameters])
    assert torch.allclose(found, 5 * expected / expected.norm(), atol=1e-5)


def test_the_threshold_falls_after_false_resignations_and_then_recovers():
    resignation, seen = Resignation(0.1), []
    for checks, false in [(39, 39), (1, 0), (40, 3), (40, 2), *[(40, 0)] * 6]:
        resignation.check(Counter(resignation_checks=checks, false_resignations=false))
        seen.append(resignation.threshold)
    assert seen[:4] == pytest.approx([0.1, 0.05, 0.025, 0.03125]) and seen[-1] == 0.1


@pytest.mark.parametrize("layer", ["blocks.1.summary", "value_cells", "value_hidden"])
def test_a_step_barely_shifts_the_units_whose_inputs_are_all_positive(layer):
    """AdamW's first step would move each by the rate times the sum of its inputs, and kill many."""
    _, learner, samples = learner_and_samples("Blokus-7x7", blocks=2, channels=32)
    weight = learner.network.layers.get_submodule(layer).weight
    before = weight.detach().clone()
    step(learner, samples, 0.01)
    shifts = (weight - before).sum(1) / (0.01 * weight.shape[1])
    assert 0 < shifts.abs().mean() < 0.2
