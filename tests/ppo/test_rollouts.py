import numpy as np
import pytest
import torch
from gymnasium.spaces import Discrete
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import MaskableCategorical
from stable_baselines3.common.logger import Logger

import boardgym
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.ppo.trainer import PPOTrainer
from boardgym_agents.ppo.updates import Updates
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import architecture_of, resolve

THREE = "Blokus:size=6,players=3,pieces=9"  # Turns are skipped, and games are short.
STEPS, ENVS = 30, 3


def trainer_of(game, **options):
    """Its network's outputs all vary with the position."""
    options |= {"num_envs": ENVS, "opening_moves": 0, "precision": "float32"}
    settings = resolve(PPOSettings(**options), game := boardgym.load_game(game))
    trainer = PPOTrainer(game, settings, NetworkChoice(architecture_of(settings)), None, {})
    torch.manual_seed(0)
    for parameter in trainer.learner.network.layers.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    trainer.warm_up(np.random.default_rng(0))
    return game, trainer


def rollout_of(trainer):
    return trainer._player.play(STEPS, np.random.default_rng(1))


@torch.no_grad()
def outputs_at(network, state):
    outputs = network.predict(state.observation()[None], torch.arange(state.game.num_actions)[None])
    return [None if output is None else output[0] for output in outputs[:3]]


def games_in(game, actions):
    """One environment's games as lists of positions. The last may be unfinished."""
    games = [[game.new_state()]]
    for action in actions:
        games[-1].append(games[-1][-1].copy())
        games[-1][-1].play(action)
        if games[-1][-1].is_terminal:
            games.append([game.new_state()])
    return games


def plain_return(states, seat, value, reward, gamma, decay):
    """From the first of `states`. `value` gives None where the critic is silent."""
    here, after = states[:2]
    if after.is_terminal:
        return reward(after, seat)
    estimate = value(after, seat)
    rest = plain_return(states[1:], seat, value, reward, gamma, decay) if states[2:] else None
    if estimate is None and rest is None:
        return None
    later = estimate if rest is None else rest
    if estimate is not None:
        later = estimate + decay * (later - estimate)
    return later * (gamma if here.to_play == seat else 1)


@pytest.mark.parametrize(
    ("name", "options"), [(THREE, {"score_weight": 2}), (THREE, {"policy": "mlp"}), ("Go-9x9", {})]
)
def test_targets_are_those_of_plain_bookkeeping_on_single_games(name, options):
    game, trainer = trainer_of(name, gamma=0.9, gae_lambda=0.6, td_lambda=0.8, **options)
    network, rollout, n = trainer.learner.network.layers, rollout_of(trainer), game.num_players
    weight = trainer._settings.score_weight * (options.get("policy") != "mlp")

    seen = {}

    def critic(offset, squash):
        def value(state, seat):
            if (moves := tuple(state.history)) not in seen:
                seen[moves] = outputs_at(network, state)[1].tolist()
            values, place = seen[moves], offset + (seat - state.to_play) % n
            return squash(values[place]) if place < len(values) else None

        return value

    def lead(state, seat):
        scores = state.scores()
        return np.tanh((scores[seat] - np.delete(scores, seat).max()) / trainer._policy.score_scale)

    heads = [(critic(0, float), lambda s, seat: s.returns()[seat]), (critic(n, np.tanh), lead)]
    ended = 0
    for env in range(ENVS):
        row = env
        for states in games_in(game, rollout.actions[env::ENVS]):
            ended += (last := states[-1]).is_terminal
            for move, state in enumerate(states[:-1]):
                rest, seat, advantage = states[move:], state.to_play, 0
                assert np.array_equal(rollout.positions.observations[row], state.observation())
                for place, (value, reward) in enumerate(heads[: 1 + bool(weight)]):
                    estimate = value(state, seat)
                    later = plain_return(rest, seat, value, reward, 0.9, 0.6)
                    advantage += 0 if later is None else weight**place * (later - estimate)
                    for other in range(n if weight else 1):
                        target = plain_return(rest, (seat + other) % n, value, reward, 0.9, 0.8)
                        found = rollout.positions.values[row, place * n + other]
                        assert found == pytest.approx(
                            estimate if target is None else target, abs=1e-4
                        )
                assert rollout.advantages[row] == pytest.approx(advantage, abs=1e-4)
                if weight:
                    check_owners(rollout.positions.owners[row], network, seat, last)
                row += ENVS
    assert ended > ENVS or name != THREE


def check_owners(found, network, seat, last):
    n = last.game.num_players
    seats = [(seat + step) % n for step in range(n)]
    if last.is_terminal:
        expected = [last.game.territory(last).ravel() == owner for owner in (*seats, -1)]
    else:
        order = [*((owner - last.to_play) % n for owner in seats), n]
        expected = outputs_at(network, last)[2].softmax(0)[order]
    assert np.allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("options", [{"seat": 1}, {"opponents": "greedy"}, {"pool_size": 1}])
def test_against_opponents_only_the_learners_moves_are_kept(options):
    _, trainer = trainer_of("ConnectFour", **options)
    before, rollout = trainer._player.moves_played(), rollout_of(trainer)
    assert trainer._player.moves_played() - before > 1.7 * len(rollout.actions)
    discs = rollout.positions.observations.sum((1, 2, 3))
    assert set(discs % 2) == ({1} if "seat" in options else {0, 1})


@pytest.mark.parametrize("policy", ["conv", "mlp"])
def test_the_policy_equals_the_librarys_masked_distribution(policy):
    game, trainer = trainer_of("Blokus-7x7", policy=policy)
    batch = next(rollout_of(trainer).get(40))
    log_probs, entropy, *_ = trainer._policy.evaluate(batch.observations, batch.actions)
    masks = np.zeros((40, game.num_actions + 1), bool)
    np.put_along_axis(masks, batch.observations.legal, True, 1)
    every = torch.arange(game.num_actions).expand(40, -1)
    logits = trainer.learner.network.layers.predict(batch.observations.observations, every).policy
    dense = MaskableCategorical(logits=logits, masks=masks[:, :-1])
    assert torch.allclose(log_probs, dense.log_prob(batch.actions), atol=1e-4)
    assert torch.allclose(log_probs, batch.old_log_prob, atol=1e-4)
    assert torch.allclose(entropy, dense.entropy(), atol=1e-4)


def test_actions_are_drawn_as_often_as_the_policy_says():
    game, trainer = trainer_of("ConnectFour")
    trainer.learner.network.layers.policy.weight.data *= 8
    state, legal = game.new_state(), np.tile([0, 2, 3, 6, -1], (4000, 1))
    observations = np.repeat(state.observation()[None], len(legal), 0)
    actions, *_ = trainer._policy.act(observations, legal, np.random.default_rng(0))
    chances = outputs_at(trainer.learner.network.layers, state)[0][[0, 2, 3, 6]].softmax(0).numpy()
    assert np.ptp(chances) > 0.15
    assert np.bincount(actions)[[0, 2, 3, 6]] / len(legal) == pytest.approx(chances, abs=0.03)


def weights_after(update, further_losses=True, **options):
    _, trainer = trainer_of(THREE, n_epochs=2, batch_size=30, **options)
    model, policy = trainer._model, trainer._policy
    model.rollout_buffer = rollout_of(trainer)
    if not further_losses:
        policy.further_losses = lambda *_: {}
    update(model)
    return dict(trainer.learner.network.layers.named_parameters())


def librarys_update(model):
    """MaskablePPO's own `train`, given what it expects to find."""

    def evaluate_actions(positions, actions, action_masks):
        judged = model.policy.evaluate(positions, actions)
        return judged.values[:, 0], judged.log_probs, judged.entropy

    model.policy.evaluate_actions = evaluate_actions
    model.action_space = Discrete(model.policy.network.game.num_actions)
    model.lr_schedule = lambda _: model.policy.optimizer.param_groups[0]["lr"]
    model.clip_range = lambda _: 0.2
    model.set_logger(Logger(None, []))
    MaskablePPO.train(model)


def test_without_the_further_losses_it_makes_the_librarys_own_update():
    ours, librarys = weights_after(Updates.train, False), weights_after(librarys_update)
    with_all = weights_after(Updates.train)
    assert all(torch.allclose(ours[name], librarys[name], atol=1e-5) for name in ours)
    assert not any(torch.allclose(with_all[name], librarys[name], atol=1e-5) for name in ours)


@pytest.mark.parametrize(
    ("setting", "head", "rows"),
    [("ownership_loss", "owners", slice(None)), ("score_loss", "value", slice(3, 6))],
)
def test_the_further_losses_count_by_their_weights(setting, head, rows):
    def one_step(model):
        model.n_epochs, model.max_grad_norm = 1, 1e9
        model.policy.optimizer.step = lambda: None
        model.train()

    gradients = [
        weights_after(one_step, **{setting: weight})[f"{head}.bias"].grad[rows]
        for weight in (1, 2, 3)
    ]
    first, second = gradients[1] - gradients[0], gradients[2] - gradients[1]
    assert first.abs().min() > 1e-4 and torch.allclose(first, second, atol=1e-5)
