import json
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from boardgym import BoardgymError, load_game
from boardgym.cli import main
from boardgym_agents.alphazero import AlphaZeroSettings, self_play, train
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from own_networks import Mlp
from support import after, position

TINY = {"blocks": 1, "channels": 8, "simulations": 4, "batch_size": 16, "search_batch": 4}
TINY |= {"steps": 1500, "checkpoints": 3, "workers": 1, "match_games": 0}
OWN = {"blocks": None, "channels": None}


@pytest.fixture(scope="module", autouse=True)
def one_iteration_for_each_checkpoint():
    """The first iteration then plays enough games for the second to learn from."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("boardgym_agents.training.budget._FEWEST_ITERATIONS", 1)
        yield


def run(folder, game="ConnectFour", settings=(), **hooks):
    """The last weights, as one vector."""
    path = train(game, folder, AlphaZeroSettings(**TINY | dict(settings)), **hooks)
    return torch.cat([weight.flatten() for weight in Checkpoint.load(path).tensors().values()])


def stop_at(iteration):
    return lambda metrics, agent: metrics["iteration"] != iteration


def stopping_before_any_learning():
    """The first iteration has no games to learn from yet."""
    return pytest.warns(UserWarning, match="before its first gradient step")


def finished(state, actions):
    for action in actions:
        state = after(state, action)
    return state


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"))


def test_hooks_that_do_what_the_defaults_do_change_nothing(plain, tmp_path):
    def callback(metrics, agent):
        torch.rand(1), agent.act(position("ConnectFour"))

    hooks = {"loss": lambda batch, outputs: {}, "starts": lambda rng: None, "callback": callback}
    hooks["sampler"] = lambda replay, size, rng: rng.integers(len(replay), size=size)
    assert run(tmp_path, **hooks).equal(plain)


def test_a_term_replaces_the_built_in_one_of_its_name_and_others_are_added(tmp_path):
    def textbook(batch, outputs):
        shares, wanted = (outputs.values + 1) / 2, (batch.values + 1) / 2
        policy = nn.functional.cross_entropy(outputs.logits, batch.policies)
        one = 1 + 0 * outputs.values.sum()
        return {"policy": policy, "value": -(wanted * shares.log()).sum(1), "one": one}

    short = {"steps": 500, "checkpoints": 2, "precision": "float32"}
    run(tmp_path / "own", settings=short, loss=textbook)
    run(tmp_path / "plain", settings=short)
    learnt, expected = (Checkpoint.load(tmp_path / name).tensors() for name in ("own", "plain"))
    # The policy's bias raises all logits alike. So its gradient is only rounding, which AdamW
    # then scales up.
    del learnt["policy.bias"], expected["policy.bias"]
    torch.testing.assert_close(learnt, expected, atol=1e-5, rtol=0)
    hooked, plain = (RunFolder(tmp_path / name).metrics()[-1] for name in ("own", "plain"))
    assert hooked["loss/one"] == 1 and hooked["loss/value"] == pytest.approx(
        plain["loss/value"], 1e-3
    )
    run(tmp_path / "none", loss=lambda batch, outputs: {"policy": 0 * outputs.values.sum()})
    assert not Checkpoint.load(tmp_path / "none").weights["policy.weight"].any()


@pytest.mark.parametrize("name", ["Blokus-7x7", "Go-5x5"])
def test_the_tensors_of_a_batch_are_the_images_of_its_states(name, tmp_path):
    game, seen = load_game(name), []

    def loss(batch, outputs):
        for row, (state, image) in enumerate(zip(batch.states, batch.symmetries, strict=True)):
            assert np.array_equal(
                batch.observations[row], image.map_observation(state.observation())
            )
            assert np.array_equal(batch.masks[row], image.map_policy(state.action_mask()))
            end = finished(state, batch.later_actions[row])
            assert np.array_equal(batch.returns[row], np.roll(end.returns(), -state.to_play))
            seen.append((state.game, image))
        assert not batch.policies[~batch.masks].any() and (batch.policies.sum(1) > 0.999).all()
        assert (outputs.logits > -1e8).equal(batch.masks)
        assert outputs.values.shape == batch.values.shape == (16, 2)
        assert outputs.values.sum(1).abs().max() < 1e-4 > batch.values.sum(1).abs().max() - 2e-3
        return {}

    run(tmp_path, game, loss=loss)
    assert all(len(set(column)) > 1 for column in zip(*seen, strict=True)) and seen


def test_returns_tell_who_resigned(tmp_path):
    resigned = []

    def loss(batch, outputs):
        for state, rest, returns in zip(batch.states, batch.later_actions, batch.returns):
            if not (end := finished(state, rest)).is_terminal:
                resigned.append(returns[int(end.to_play != state.to_play)].item())
        return {}

    run(tmp_path, settings={"resign_below": 0.5, "steps": 4000, "checkpoints": 8}, loss=loss)
    assert set(resigned) == {-1}


class Head(nn.Module):
    def __init__(self, channels=8, only=False):
        super().__init__()
        self.layer, self.only = nn.Linear(channels, 1), only

    def forward(self, batch, outputs):
        features = outputs.features.reshape(16, self.layer.in_features, -1).mean(2)
        terms = {"length": (self.layer(features)[:, 0] - 3).square()}
        return terms | dict.fromkeys(("policy", "value") if self.only else (), torch.zeros(()))


def test_a_head_trains_the_tower_and_itself_and_resumes(tmp_path):
    head, settings = Head(only=True), {"weight_decay": 0}
    before = head.layer.weight.detach().clone()
    run(tmp_path, settings=settings, loss=head, callback=stop_at(2))
    first, last = (
        Checkpoint.load(p).weights for p in (tmp_path / "checkpoints/0000.safetensors", tmp_path)
    )
    assert (first["stem.weight"] != last["stem.weight"]).any()
    assert not head.layer.weight.equal(before)
    resumed, seen = Head(only=True), []
    resumed.register_forward_pre_hook(
        lambda module, _: seen.append(module.layer.weight.detach().clone())
    )
    run(tmp_path, settings=settings, loss=resumed)
    assert seen[0].equal(head.layer.weight) and not seen[-1].equal(seen[0])


def test_a_head_that_is_given_by_name_starts_from_the_runs_seed(tmp_path):
    first, second = (run(tmp_path / name, loss=f"{__name__}.Head") for name in "ab")
    assert first.equal(second)


def test_a_head_may_hold_an_attention_mask_of_infinities(tmp_path):
    for callback in (stop_at(2), None):
        (head := Head()).register_buffer("mask", torch.tensor([0, -torch.inf]))
        run(tmp_path, loss=head, callback=callback)
    assert RunFolder(tmp_path).metrics()[-1]["checkpoint"] == TINY["checkpoints"]


class WithFeatures(Mlp):
    def forward(self, observations, masks):
        logits, values = super().forward(observations, masks)
        return logits, values[:, 0], logits


def test_the_features_of_a_users_network_are_its_third_output(tmp_path):
    run(tmp_path / "a", settings=OWN, network=WithFeatures, loss=Head(7))
    assert RunFolder(tmp_path / "a").metrics()[-1]["loss/length"] > 0
    with pytest.raises(BoardgymError, match="no features, unless your network returns a third"):
        run(tmp_path / "b", settings=OWN, network=Mlp, loss=Head(7))


def test_a_sampler_sees_ages_surprises_and_losses_also_after_resuming(tmp_path):
    views, drawn, losses = [], [], []

    def sampler(replay, size, rng):
        views.append([array.copy() for array in (replay.age, replay.surprise, replay.loss)])
        drawn.append(rng.choice(len(replay), size, replace=False))
        return drawn[-1]

    def loss(batch, outputs):
        losses.append(torch.arange(16.0) + 100 * len(losses))
        return {"policy": losses[-1] + 0 * outputs.values.sum(), "value": torch.zeros(())}

    for callback in (stop_at(2), None):
        run(tmp_path, sampler=sampler, loss=loss, callback=callback)
    assert len(views) > 10 and views[-1][0][0] == 1
    for (age, surprise, loss), indices, expected in zip(views[1:], drawn, losses):
        assert age.shape == surprise.shape == loss.shape and age[-1] == 0
        assert (np.diff(age) <= 0).all() and np.array_equal(loss[indices], expected)


def test_surprise_is_the_divergence_of_the_policy_from_the_prior(tmp_path):
    surprises, pairs = [], []

    def sampler(replay, size, rng):
        indices = replay.surprise.argsort()[-size:]
        surprises.append(replay.surprise[indices])
        return indices

    def loss(batch, outputs):  # The first games were played by a network with a uniform prior.
        ratio = batch.policies * batch.masks.sum(1, keepdim=True)
        pairs.append((surprises[-1], torch.xlogy(batch.policies, ratio).sum(1)))
        return {}

    run(tmp_path, sampler=sampler, loss=loss, callback=stop_at(2))
    assert pairs[0][0] == pytest.approx(pairs[0][1].numpy(), abs=0.02) and pairs[0][0].max() > 0.2


def test_a_samplers_weights_apply_to_each_position_and_not_to_scalars(tmp_path):
    gradients = []

    def loss(batch, outputs):
        each, whole = torch.zeros(16, requires_grad=True), torch.zeros((), requires_grad=True)
        gradients.append((each, whole))
        return {"each": each, "whole": whole}

    run(tmp_path, loss=loss, sampler=lambda *_: (np.arange(16), np.arange(16)))
    each, whole = gradients[0]
    assert each.grad.tolist() == pytest.approx(np.arange(16) / 16) and whole.grad == 1


def test_games_begin_at_the_starts_with_no_opening_or_other_komi_also_after_resuming(tmp_path):
    starts = [position("Go-5x5", "C3 C2"), position("Go-5x5", "B2", setup={0: ["D4"]}, to_play=1)]
    about_twenty_games = {"steps": 6000, "reuse": 3}
    seen = set()

    def loss(batch, outputs):
        for state in batch.states:
            (start,) = (s for s in starts if s.history == state.history[: len(s.history)])
            assert state.game == start.game and state.setup == start.setup
            seen.add((starts.index(start), len(state.history) - len(start.history)))
        return {}

    with stopping_before_any_learning():
        run(tmp_path, "Go-5x5", about_twenty_games, starts=starts, loss=loss, callback=stop_at(1))
    run(tmp_path, "Go-5x5", about_twenty_games, starts=starts, loss=loss)
    assert {(0, 0), (1, 0)} <= seen
    with pytest.raises(BoardgymError, match="was made with starts=list"):
        run(tmp_path, "Go-5x5", about_twenty_games, starts=starts[::-1], loss=loss)


def test_self_play_takes_starts():
    start = position("ConnectFour", "1 2 7")
    found = self_play("ConnectFour", 3, uniform=True, simulations=2, starts=lambda rng: start)
    firsts = found.observations[found.lengths.cumsum() - found.lengths]
    assert (firsts == start.observation()).all() and len(start.history) == 3


def most_visited(q, prior, visits, parent_visits):
    return visits


def test_a_selection_shapes_self_play_and_needs_puct(tmp_path):
    peaks = []

    def loss(batch, outputs):
        peaks.extend(batch.policies[batch.masks.all(1)].amax(1).tolist())
        return {}

    settings = {"recipe": "alphazero", "simulations": 14, "steps": 3000}
    run(tmp_path / "a", settings=settings, selection=most_visited, loss=loss)
    assert np.median(peaks) > 0.99
    with pytest.raises(BoardgymError, match='recipe="alphazero"'):
        run(tmp_path / "b", selection=most_visited)
    assert not (tmp_path / "b").exists()


def fails(*_):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("kind", "hook", "message"),
    [
        *((kind, fails, "raised KeyError: 'oops'") for kind in ("loss", "sampler", "callback")),
        ("loss", lambda batch, outputs: outputs.values.sum(), "returned a Tensor"),
        ("loss", lambda batch, outputs: {"a": 1.0}, "returned a float as 'a'"),
        ("loss", lambda batch, outputs: {"a": outputs.values}, r"shape \(16, 2\) as 'a'"),
        ("loss", lambda batch, outputs: {"a": (outputs.values - 9).log().sum(1)}, "NaN .* as 'a'"),
        ("loss", lambda _, outputs: {"value": outputs.values.detach().exp().sum(1)}, "no gradient"),
        ("loss", lambda _, outputs: {"a": torch.ones(()).requires_grad_().exp()}, "no gradient"),
        ("loss", lambda _, outputs: {"a": (0 * outputs.values).sqrt().sum()}, "in its gradient"),
        ("loss", lambda _, outputs: {"a": outputs.values.exp().add_(1).sum()}, "inplace operation"),
        ("sampler", lambda replay, size, rng: [0], r"shape \(1,\) for size 16"),
        ("sampler", lambda replay, size, rng: np.zeros(size), "float64"),
        ("sampler", lambda replay, size, rng: [len(replay)] * size, "indices from"),
        ("sampler", lambda replay, size, rng: ([0] * size, [np.nan] * size), "NaN"),
        ("sampler", lambda replay, size, rng: ([0] * size, [1]), "weights of shape"),
    ],
)
def test_a_broken_hook_is_reported_at_its_first_call_and_no_work_is_lost(
    kind, hook, message, tmp_path
):
    calls = []

    def counted(*arguments):
        calls.append(1)
        return hook(*arguments)

    with pytest.raises(BoardgymError, match=rf"{kind}=.*counted .*{message}.*Expected {kind}\("):
        run(tmp_path, **{kind: counted})
    kept = RunFolder(tmp_path).metrics()
    assert len(calls) == 1 and len(kept) == (1 if kind == "callback" else 2)
    run(tmp_path)
    lines = RunFolder(tmp_path).metrics()
    assert lines[: len(kept)] == kept and lines[-1]["updates"] > 0


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"starts": fails}, "raised KeyError"),
        ({"starts": lambda rng: "4 4"}, "gave '4 4'"),
        ({"starts": lambda rng: position("ConnectFour:connect=3")}, "gave a State of"),
        ({"starts": [position("ConnectFour", "1 2 1 2 1 2 1")]}, "a game that is over"),
        ({"starts": []}, "a list of States"),
        ({"selection": lambda q, prior, visits, parent_visits: q / visits}, "ZeroDivisionError"),
        ({"loss": Head}, "is a class"),
        ({"sampler": "nothing"}, "dotted name"),
    ],
)
def test_a_run_that_a_hook_kept_from_starting_does_not_insist_on_it(hooks, message, tmp_path):
    settings = {"recipe": "alphazero", "steps": 1000}
    with pytest.raises(BoardgymError, match=message):
        run(tmp_path, settings=settings, **hooks)
    run(tmp_path, settings=settings)


def test_games_that_ended_before_starts_failed_are_kept(tmp_path):
    answers = iter([None] * 7)
    with pytest.raises(BoardgymError, match="raised StopIteration"):
        run(tmp_path, settings={"checkpoints": 1}, starts=lambda rng: next(answers))
    (line,) = RunFolder(tmp_path).metrics()
    assert line["games"] == 4 and line["window"] > 0


def test_a_mended_head_of_another_shape_starts_afresh(tmp_path):
    with pytest.raises(BoardgymError, match="raised RuntimeError"):
        run(tmp_path, loss=Head(5))
    with pytest.warns(UserWarning, match="starts afresh"):
        run(tmp_path, loss=Head(8))


def scaled(batch, outputs, weight=1.0):
    return {"scaled": float(weight) + 0 * outputs.values.sum()}


def test_a_run_names_its_hooks_and_needs_them_again(tmp_path, capsys):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in TINY.items()]
    flags += [f"--loss={__name__}.scaled:weight=2.0", f"--out={tmp_path}"]
    with pytest.raises(SystemExit):
        main(["train", "alphazero", "ConnectFour", *flags])
    assert RunFolder(tmp_path).metrics()[-1]["loss/scaled"] == 2, capsys.readouterr()
    stored = json.loads((tmp_path / "run.json").read_text())["hooks"]
    assert stored["loss"]["name"] == f"{__name__}.scaled"
    assert stored["loss"]["options"] == {"weight": 2}
    same = partial(scaled, weight=2.0)
    run(tmp_path, loss=same, callback=fails)
    for hooks in ({}, {"loss": scaled}, {"loss": fails}, {"loss": same, "sampler": fails}):
        with pytest.raises(BoardgymError, match=r"was made with (loss=.*scaled|no sampler)"):
            run(tmp_path, **hooks)
    description = json.loads((tmp_path / "run.json").read_text())
    description["hooks"]["loss"]["note"] = "added by hand"
    (tmp_path / "run.json").write_text(json.dumps(description))
    with pytest.raises(BoardgymError, match=r"was made with loss=.*scaled"):
        run(tmp_path)


def test_an_edited_hook_is_refused_and_one_that_counts_its_calls_resumes(tmp_path):
    calls, weight = [], 1.0

    def loss(batch, outputs):
        calls.append(1)
        return {"value": weight * outputs.values.square().mean(1)}

    run(tmp_path, loss=loss, callback=stop_at(2))
    assert calls
    weight = 2.0
    with pytest.raises(BoardgymError, match="weight was 1, now 2"):
        run(tmp_path, loss=loss)
    weight = 1.0
    run(tmp_path, loss=loss)

    def loss(batch, outputs):
        calls.append(1)
        return {"value": -weight * outputs.values.square().mean(1)}

    with pytest.raises(BoardgymError, match="the code of loss has changed"):
        run(tmp_path, loss=loss)


def test_a_run_without_fingerprints_is_checked_on_options_and_then_takes_them(tmp_path):
    with stopping_before_any_learning():
        run(tmp_path, loss=scaled, callback=stop_at(1))
    description = json.loads((tmp_path / "run.json").read_text())
    del description["hooks"]["loss"]["fingerprint"]
    (tmp_path / "run.json").write_text(json.dumps(description))
    with pytest.raises(BoardgymError, match="weight was 1, now 3"):
        run(tmp_path, loss=partial(scaled, weight=3.0))
    run(tmp_path, loss=scaled)
    stored = RunFolder(tmp_path).description()["hooks"]["loss"]
    assert "the code of scaled" in stored["fingerprint"]["parts"]


@pytest.mark.parametrize(
    ("answer", "stops"),
    [
        (torch.tensor(False), True),
        (np.array([False]), True),
        (torch.tensor(True), False),
        (0, False),
    ],
)
def test_false_stops_a_run_whichever_library_holds_it(answer, stops, tmp_path):
    with stopping_before_any_learning() if stops else nullcontext():
        run(tmp_path, callback=lambda metrics, agent: answer)
    assert (len(RunFolder(tmp_path).metrics()) == 1) == stops


def test_the_options_of_a_named_class_and_numpy_numbers_must_be_the_same_again(tmp_path):
    heads = [f"{__name__}.Head:only={only}" for only in ("false", "true")]
    weights = [partial(scaled, weight=weight) for weight in np.logspace(0, 1, 2)]
    for name, (first, other) in {"heads": heads, "weights": weights}.items():
        run(tmp_path / name, loss=first, callback=stop_at(2))
        with pytest.raises(BoardgymError, match="was made with loss="):
            run(tmp_path / name, loss=other)
    run(tmp_path / "heads", loss=Head())  # An instance does not tell its options.


@pytest.mark.parametrize(
    ("settings", "hooks"),
    [
        ({"recipe": "alphazero", "exploration": 2}, {"selection": most_visited}),
        ({"opening_moves": 2}, {"starts": [position("ConnectFour")]}),
        ({"self_play": False, "imitate": "a.txt"}, {"sampler": fails}),
    ],
)
def test_what_a_hook_would_leave_unread_is_refused(settings, hooks, tmp_path):
    with pytest.raises(BoardgymError, match="has no effect"):
        run(tmp_path, settings=settings, **hooks)


def test_a_term_that_is_a_constant_zero_needs_no_gradient(plain, tmp_path):
    assert run(tmp_path, loss=lambda batch, outputs: {"skipped": torch.zeros(())}).equal(plain)
