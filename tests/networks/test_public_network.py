import copy
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import boardgym
from boardgym import BoardgymError, make_agent
from boardgym.analysis import analyze
from boardgym_agents import Network, load_network
from boardgym_agents.networks.predictions import legal_actions
from boardgym_agents.search.evaluator import positions_of
from stored_samples import SAMPLES
from support import FAMILIES, position, random_game


def batch_of(game, count=6):
    """Return states from across a game, their observations and their masks. The last is over."""
    states = random_game(game, 0)
    chosen = [states[place] for place in np.linspace(0, len(states) - 1, count, dtype=int)]
    observations = np.stack([state.observation(state.to_play or 0) for state in chosen])
    return chosen, observations, np.stack([state.action_mask() for state in chosen])


def with_noise(game, **options):
    """Return a network with noise added to its weights, so that its outputs are not all 0."""
    network = Network(game, blocks=2, channels=16, **options)
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in network.parameters():
            weight += 0.05 * torch.randn(weight.shape, generator=generator)
    return network


def with_q(game, plays_by="q", **options):
    return with_noise(game, action_values=True, plays_by=plays_by, **options)


@pytest.mark.parametrize("game", FAMILIES)
def test_the_kernel_and_its_frozen_copy_give_what_pytorch_does_for_the_legal_actions(game):
    states, observations, masks = batch_of(game)
    network = with_q(game)
    exact = with_q(game, precision="float32")
    expected = exact(torch.from_numpy(observations).float(), torch.from_numpy(masks))
    players = network.game.num_players
    board = network.game.observation_shape[:2]
    for row, state in enumerate(states):
        legal = state.legal_actions().tolist()
        assert expected.actions[row].tolist() == legal + [-1] * (
            expected.actions.shape[1] - len(legal)
        )
    assert (expected.logits[-1] == -1e9).all() and (expected.q[-1] == -1e9).all()
    assert expected.values.shape == (6, players) and expected.values.isfinite().all()
    has_points = "Go" in game or "Blokus" in game
    assert (expected.leads is not None) == (expected.owners is not None) == has_points
    assert not has_points or expected.owners.shape == (6, players + 1, *board)
    for source in (network, network.frozen(), exact.frozen()):
        for found, wanted in zip(source(observations, masks), expected, strict=True):
            assert isinstance(
                found, type(None) | (torch.Tensor if source is network else np.ndarray)
            )
            if wanted is not None:
                wanted = wanted.detach().double()
                tolerance = 0.1 * wanted[wanted > -1e8].abs().max().item()
                assert (
                    torch.as_tensor(found)
                    .detach()
                    .double()
                    .allclose(wanted, atol=tolerance, rtol=1e-6)
                )


@given(st.integers(1, 5), st.integers(1, 40), st.integers(0, 1000), st.floats(0, 1))
def test_masks_become_their_legal_actions(rows, width, seed, share):
    masks = np.random.default_rng(seed).random((rows, width)) < share
    for kind in (bool, np.int8, float):
        legal = legal_actions(masks.astype(kind))
        assert legal.shape == (rows, max(1, masks.sum(1).max()))
        assert [row[row >= 0].tolist() for row in legal] == [
            np.flatnonzero(m).tolist() for m in masks
        ]


def test_an_earlier_results_actions_serve_in_place_of_masks_with_any_padding():
    _, observations, masks = batch_of("Blokus-7x7")
    network = with_q("Blokus-7x7")
    for source in (network, network.frozen()):
        first = source(observations, masks)
        wider = np.pad(first.actions, ((0, 0), (0, 3)), constant_values=-1)
        again = source(observations, actions=wider)
        assert (again.q[:, :-3] == first.q).all() and (again.logits[:, :-3] == first.logits).all()
        assert (again.q[:, -3:] == -1e9).all()


def gradient_of(network, loss):
    network.zero_grad()
    loss.backward()
    return torch.cat([w.grad.flatten() for w in network.parameters() if w.grad is not None])


def test_several_passes_may_come_before_one_backward_pass():
    """The kernel keeps a pass's activations, which a later pass must not overwrite."""
    _, observations, masks = batch_of("Go-9x9", 17)

    def gradient(network):
        first = network(observations[:8], masks[:8])
        with torch.no_grad():
            network(observations[3:11], masks[3:11])
        second = network(observations[8:16], masks[8:16])
        return gradient_of(
            network, first.q[:, 0].sum() - second.logits[:, -1].exp().sum() + second.values.sum()
        )

    network = with_q("Go-9x9")
    found = gradient(network)
    expected = gradient(with_q("Go-9x9", precision="float32"))
    assert (found - expected).norm() < 0.15 * expected.norm()
    for _ in range(3):
        gradient(network)
    assert len(network.backend._training_passes) == 2


def test_a_backward_pass_after_the_weights_have_changed_is_refused():
    _, observations, masks = batch_of("ConnectFour")
    network = with_noise("ConnectFour")
    out = network(observations, masks)
    with torch.no_grad():
        network.layers.stem.weight += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        out.logits[0].sum().backward()


@pytest.mark.parametrize("plays_by", ["q", "logits"])
def test_it_learns_and_its_copies_and_checkpoint_play_the_head_that_it_plays_by(plays_by, tmp_path):
    state = position("ConnectFour", "1 1 1 1 1 1")  # The first column is full, so columns shift.
    inputs = state.observation()[None], state.action_mask()[None]
    network = Network("ConnectFour", 1, 16, action_values=True, plays_by=plays_by)
    optimiser = network.optimiser(0.01)
    untrained = network.frozen()
    for _ in range(60):
        out = network(*inputs)
        q_loss = (out.q - 0.6 * (out.actions == 2)).square().mean()
        loss = q_loss - out.logits.log_softmax(1)[out.actions == 5].sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    assert not untrained(*inputs).logits.any()
    network.save(path := tmp_path / "mine.safetensors")
    player = network.frozen()
    best = {"q": 2, "logits": 5}[plays_by]
    players = [player, pickle.loads(pickle.dumps(player)), copy.deepcopy(player)]
    players += [copy.deepcopy(network).frozen(), Network.load("ConnectFour", path).frozen()]
    players += [
        make_agent(str(path)),
        make_agent("alphazero", path=path, simulations=0, symmetry=False),
    ]
    assert [agent.act(state) for agent in players] == [best] * 7
    assert load_network("ConnectFour", path)(*inputs)[0].argmax() == best
    # The search's value is that of the move which the network would play.
    _, values = player.evaluator_for(state.game)(positions_of([state]))
    assert 2 * values[0, 0] - 1 == pytest.approx(player(*inputs).q[0, best - 1], abs=0.05)
    sources = {"evaluator": player}, {"path": path}
    searched = [analyze(make_agent("alphazero", 0, simulations=50, **s), state) for s in sources]
    assert searched[0].candidates == searched[1].candidates


@pytest.mark.parametrize("source", ["alphazero", "ppo"])
@pytest.mark.parametrize("precision", ["int8", "float32"])
def test_a_checkpoints_values_mean_the_same_on_every_path(source, precision):
    state = position("Blokus-7x7", "b6,c6,a7,b7")
    inputs = state.observation()[None], state.action_mask()[None]
    logits, values = load_network("Blokus-7x7", source)(*inputs)
    assert (logits[0][~torch.from_numpy(inputs[1][0]).bool()] == -1e9).all()
    network = Network.load("Blokus-7x7", source, precision=precision)
    assert network(*inputs).values[0, 0].item() == pytest.approx(values[0, 0].item(), abs=0.06)
    agent = make_agent("alphazero", evaluator=network.frozen(), simulations=0, symmetry=False)
    assert 2 * analyze(agent, state).chances[1] - 1 == pytest.approx(values[0, 0].item(), abs=0.06)


def test_a_shipped_network_that_is_saved_again_searches_as_it_did(tmp_path):
    Network.load("Go-9x9", "alphazero").save(path := tmp_path / "again.safetensors")
    states = random_game("Go-9x9", 0)[:40:5]
    moves = [
        make_agent("alphazero", simulations=30, **source).act_batch(states, [0] * 8)
        for source in ({}, {"path": path})
    ]
    assert moves[0] == moves[1]


def test_an_old_runs_network_loads():
    state = position("Blokus-7x7")
    out = Network.load("Blokus-7x7", SAMPLES / "ppo")(
        state.observation()[None], state.action_mask()[None]
    )
    assert out.actions[0].tolist() == state.legal_actions().tolist()


def test_mistakes_get_clear_errors(tmp_path):
    _, observations, masks = batch_of("ConnectFour")
    network = Network("ConnectFour", 1, 8)
    network.save(path := tmp_path / "mine.safetensors")
    calls = {
        r"shape \(B, 6, 7, 2\)": lambda: network(observations[0], masks[0]),
        r"masks must have the shape \(6, 7\)": lambda: network.frozen()(observations, masks[:, :5]),
        "either masks, or actions=": lambda: network(observations),
        "from -1 to 6": lambda: network(observations, actions=np.full((6, 2), 7)),
        "do not rescale": lambda: network(observations / 2, masks),
        "trained on ConnectFour.*not on Go": lambda: Network.load("Go-9x9", path),
        "is for ConnectFour": lambda: network.frozen().act(position("Go-9x9")),
        "which head": lambda: Network("ConnectFour", action_values=True),
        "needs action_values": lambda: Network("ConnectFour", plays_by="q"),
        "cannot be moved": network.half,
        r"evaluator=network\.frozen": lambda: make_agent("alphazero", evaluator=network),
        "Cannot write": lambda: network.save(tmp_path / "missing/mine.safetensors"),
    }
    for message, call in calls.items():
        with pytest.raises(BoardgymError, match=message):
            call()


def test_a_tournaments_folder_tells_two_frozen_networks_apart(tmp_path):
    def play(seed):
        field = {"mine": Network("ConnectFour", 1, 8, seed=seed).frozen(), "random": "random"}
        return boardgym.round_robin("ConnectFour", field, games=2, workers=0, out=tmp_path)

    assert (play(0).reused, play(0).reused) == (0, 2)
    with pytest.raises(BoardgymError, match="digest was"):
        play(1)
