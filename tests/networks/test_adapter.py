import numpy as np
import pytest
import torch

from boardgym import BoardgymError, load_game, make_agent, round_robin
from boardgym.analysis import analyze
from boardgym_agents.alphazero import self_play
from boardgym_agents.backends.pytorch import TorchBackend
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.search.evaluator import positions_of
from own_networks import Mlp
from support import after, output_of, position, random_game


def constant(game, values, logits=0.0):
    """Return an evaluator that gives the same values and logits in every position."""
    actions = load_game(game).num_actions

    def evaluate(observations, masks):
        size = len(observations)
        return np.full((size, actions), logits), np.broadcast_to(values, (size, *np.shape(values)))

    return evaluate


def likes_the_left(observations, masks):
    logits = np.where(masks, -np.arange(masks.shape[1], dtype=float), np.nan)
    return logits, np.zeros(len(masks))


@pytest.mark.parametrize("name", ["ConnectFour", "Blokus-20x20"])
def test_an_evaluator_gets_the_movers_view_and_its_legal_actions(name):
    state = random_game(name, 0)[5]
    calls = []

    def evaluator(observations, masks):
        calls.append((observations, masks))
        return constant(name, np.zeros(state.game.num_players))(observations, masks)

    agent = make_agent("alphazero", evaluator=evaluator, simulations=1, symmetry=False)
    action = agent.act(state)
    for (observations, masks), seen in zip(calls[-2:], (state, after(state, action))):
        assert observations.dtype == np.int8 and masks.dtype == bool
        assert np.array_equal(observations, [seen.observation()])
        assert np.array_equal(masks, [seen.action_mask()])


@pytest.mark.parametrize(
    ("game", "moves", "values", "chances"),
    [
        ("ConnectFour", "4", 0.5, [0.25, 0.75]),
        ("ConnectFour", "4", [0.5], [0.25, 0.75]),
        ("ConnectFour", "4", [0.5, -0.5], [0.25, 0.75]),
        ("ConnectFour", "", [1, 0], [2 / 3, 1 / 3]),
        ("ConnectFour", "", [-1, -1], [0.5, 0.5]),
        ("Blokus-20x20", "a20", [1, 0, -0.5, -0.5], [0.125, 0.5, 0.25, 0.125]),
    ],
)
def test_values_become_shares_of_the_win_by_seat(game, moves, values, chances):
    agent = make_agent("alphazero", evaluator=constant(game, values), simulations=0)
    assert analyze(agent, position(game, moves)).chances == pytest.approx(chances)


def test_illegal_entries_are_ignored_and_a_legal_one_may_be_minus_infinity():
    state = position("ConnectFour", "1 1 1 1 1 1")
    assert (
        make_agent("alphazero", evaluator=likes_the_left, simulations=0, symmetry=False).act(state)
        == 1
    )
    agent = make_agent("alphazero", evaluator=constant("ConnectFour", 0, -np.inf), simulations=9)
    assert [c.prior for c in analyze(agent, state).candidates] == pytest.approx([1 / 6] * 6)


@pytest.mark.parametrize(
    ("game", "evaluator", "message"),
    [
        ("Go-9x9", constant("ConnectFour", 0), r"logits of shape \(5, 7\).* Expected \(5, 82\)"),
        ("ConnectFour", constant("ConnectFour", [0] * 3), r"Expected \(5, 2\), \(5, 1\) or \(5,\)"),
        ("Blokus-20x20", constant("Blokus-20x20", 0), r"shape \(5,\).* Expected \(5, 4\)"),
        ("ConnectFour", constant("ConnectFour", 1.5), "value of 1.5.* from -1 to 1"),
        ("Blokus-20x20", constant("Blokus-20x20", [3, 0, 0, -2]), "value of -2.* from -1 to 3"),
        ("ConnectFour", constant("ConnectFour", np.nan), "value of NaN"),
        ("ConnectFour", constant("ConnectFour", 0, np.nan), "NaN or infinite logit"),
        ("ConnectFour", constant("ConnectFour", 0, np.inf), "NaN or infinite logit"),
        ("ConnectFour", lambda o, m: m, "Expected a pair"),
        ("ConnectFour", lambda o, m: (m, None), "Expected a pair"),
        ("ConnectFour", lambda o, m: (m.squeeze(), np.zeros(len(m))), r"Expected \(1, 7\)"),
        ("ConnectFour", lambda o: o, r"(?s)TypeError.* shape \(5, 6, 7, 2\)"),
        ("ConnectFour", dict, "is a class"),
        ("ConnectFour", "evaluate", "dotted name"),
    ],
)
def test_a_mistake_is_reported_before_any_game(game, evaluator, message):
    with pytest.raises(BoardgymError, match=message):
        round_robin(game, [make_agent("alphazero", evaluator=evaluator), "random"], workers=0)


def test_an_evaluator_that_changes_between_moves_is_asked_afresh():
    value = np.zeros(1)
    agent = make_agent("alphazero", evaluator=constant("ConnectFour", value), simulations=0)
    assert analyze(agent, position("ConnectFour")).chances[0] == pytest.approx(0.5)
    value[0] = 0.8
    assert analyze(agent, position("ConnectFour")).chances[0] == pytest.approx(0.9)


def test_a_numpy_function_needs_no_pytorch_and_plays_the_same_in_workers():
    script = """
import sys, numpy as np, boardgym
from boardgym_agents.alphazero import self_play
sys.modules["torch"] = None
def f(observations, masks):
    assert "torch" not in sys.modules or sys.modules["torch"] is None
    return -observations.sum((1, 3)), np.zeros(len(masks))
field = [boardgym.make_agent("alphazero", evaluator=f, simulations=30), "random"]
a, b = (boardgym.round_robin("ConnectFour", field, games=8, workers=n).games for n in (0, 1))
print([g.moves for g in a] == [g.moves for g in b], any(g.forfeit for g in a + b))
print(len(self_play("ConnectFour", 2, evaluator=f).lengths))
"""
    assert output_of("-c", script).split() == ["True", "False", "2"]


@pytest.mark.parametrize(
    ("name", "options"),
    [("ConnectFour", {"search": "puct"}), ("Blokus-7x7", {}), ("Blokus-20x20", {"simulations": 2})],
)
def test_self_play_gives_whole_games_with_the_movers_returns(name, options):
    found = self_play(name, 3, seed=1, uniform=True, **{"simulations": 8} | options)
    rows = iter(range(len(found.returns)))
    for length in found.lengths:
        game_rows = [next(rows) for _ in range(length)]
        state = position(name)
        movers = []
        for row in game_rows:
            assert np.array_equal(found.observations[row], state.observation())
            mask, policy = (part[[row]].toarray()[0] for part in (found.masks, found.policies))
            assert np.array_equal(mask, state.action_mask()) and not policy[~mask].any()
            assert policy.sum() == pytest.approx(1, abs=1e-5)
            movers.append(state.to_play)
            ahead = (after(state, action) for action in np.argsort(-policy)[: mask.sum()])
            if row == game_rows[-1]:
                expected = np.roll(found.returns[row], state.to_play)
                state = next(
                    s for s in ahead if s.is_terminal and np.allclose(s.returns(), expected)
                )
            else:
                state = next(
                    s for s in ahead if (s.observation() == found.observations[row + 1]).all()
                )
        movers_first = [np.roll(state.returns(), -seat) for seat in movers]
        assert np.allclose(found.returns[game_rows], movers_first)
    assert next(rows, None) is None


@pytest.mark.parametrize("search", ["gumbel", "puct"])
def test_self_play_follows_its_seed_and_varies_its_games(search):
    def games(count, seed):
        found = self_play("ConnectFour", count, seed, evaluator=likes_the_left, search=search)
        return [
            part.tobytes() for part in np.split(found.observations, found.lengths.cumsum()[:-1])
        ]

    assert games(70, 0)[:5] == games(5, 0) != games(5, 1) and len(set(games(70, 0))) > 50


def test_a_third_value_is_the_features_for_training_and_is_ignored_in_play():
    class WithFeatures(Mlp):
        def forward(self, observations, masks):
            return *super().forward(observations, masks), self.body(observations)

    state = position("ConnectFour")
    backend = TorchBackend(state.game, Architecture.of("conv", choose_factory(WithFeatures, None)))
    network = backend.new_network(0)
    inputs = (state.observation()[None], torch.arange(7)[None])
    assert backend.predict(network, *inputs).features is None
    outputs = backend.predict(network, *inputs, features=True)
    assert outputs.features.shape == (1, 256) and outputs.features.requires_grad
    logits, _ = backend.evaluator(network.weights())(positions_of([state]))
    assert logits == pytest.approx(outputs.policy[0].tolist())


@pytest.mark.parametrize("option", ["device", "precision"])
def test_a_misspelt_device_or_precision_is_refused_without_a_checkpoint_too(option):
    with pytest.raises(BoardgymError, match=f"Unknown {option} 'best'"):
        make_agent("alphazero", uniform=True, **{option: "best"})
