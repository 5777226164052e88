"""AlphaZero's losses, and a gradient step on them.

Shapes: B positions; n players, counted from the one to move.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.alphazero.batch import BatchOutputs, TrainingBatch
from boardgym_agents.alphazero.samples import Dataset, Samples
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.backends.base import on_backend
from boardgym_agents.base import HookError
from boardgym_agents.networks.architecture import WIN_SHARES
from boardgym_agents.networks.base import LayerOutputs, Tensors
from boardgym_agents.networks.modules import evaluating
from boardgym_agents.storage.tensors import DivergedError
from boardgym_agents.training.budget import Limits
from boardgym_agents.training.hooks import Hook
from boardgym_agents.training.learner import Learner, NetworkChoice
from boardgym_agents.training.trainer import Metrics, mean_metrics

_MOST_GRADIENT_NORM = 5.0
# The held-out losses are taken on one new position in so many, so that they cost little time.
_HELD_OUT_EVERY = 16


class Losses(NamedTuple):
    """Those of one gradient step."""

    means: Metrics  # Of each term.
    by_position: np.ndarray  # [B] The sum of the terms, before a sampler's weights.


class Learnt(NamedTuple):
    """What the gradient steps of one iteration did."""

    samples: int
    seconds: float
    metrics: Metrics
    error: HookError | None  # The user's loss or sampler failed, which ended the steps early.


class AlphaZeroLearner(Learner):
    """`loss` is the user's hook, which gives more terms to add to the built-in ones.

    Attributes:
        average: The running average of the network's weights, on the CPU. It plays in their place.
    """

    def __init__(
        self,
        game: Game,
        settings: AlphaZeroSettings,
        choice: NetworkChoice,
        loss: Hook | None = None,
    ) -> None:
        module = loss.function if loss and isinstance(loss.function, nn.Module) else None
        if module is not None and any(map(nn.parameter.is_lazy, module.parameters())):
            raise BoardgymError("The loss has lazy layers. Give them their sizes.")
        super().__init__(game, settings, choice, module)
        self._players = game.num_players
        self._batch_size = settings.batch_size
        self._users_loss = loss
        # A term that is not listed here, such as the policy's or a user's, has the weight 1.
        self._term_weights = {"value": settings.value_loss}
        if settings.score_loss:
            self._term_weights["score"] = settings.score_loss
        if settings.ownership_loss:
            self._term_weights["ownership"] = settings.ownership_loss
        self._predicts_win_shares = choice.architecture.values == WIN_SHARES
        self._wants_features = False  # Whether the user's loss has asked for the tower's output.
        self._terms_that_train: set[str] = set()  # The user's terms that were found to be sound.
        self._averaging = settings.averaging
        self.average = self.weights()

    def update_average(self, steps_before: int) -> None:
        """Move the average towards the weights, for the gradient steps since `steps_before`.

        While the learning rate is high, the weights jitter around a better network than any one of
        them is. The average is near that better network (Izmailov and others, 2018).
        """
        new_steps = self.optimiser.steps - steps_before
        remembered_steps = self._averaging * self.optimiser.steps
        if not new_steps:
            return
        latest = self.weights()
        if new_steps < remembered_steps:
            for name, weight in latest.items():
                if weight.is_floating_point():  # A user's layers may also keep counters.
                    latest[name] = self.average[name].lerp(weight, new_steps / remembered_steps)
        self.average = latest

    def edit_weights(self, edit: Callable[[Tensors], Tensors]) -> None:
        super().edit_weights(edit)
        self.average = edit(self.average)

    def paced(self, most: int, deadline: float, limits: Limits) -> Iterator[int]:
        """Count up to `most` gradient steps, for as long as there is time for another.

        The first step may pass the deadline, so that slow steps still get made. No step may pass
        the end of the run.
        """
        for step in range(most):
            if not self.pacer.has_time_for("update", deadline if step else limits.run_end):
                return
            yield step

    def summary(
        self, step_losses: list[Metrics], seconds: float, more: Metrics, error: HookError | None
    ) -> Learnt:
        """Sum up an iteration's gradient steps. `more` are further metrics to log."""
        samples = len(step_losses) * self._batch_size
        metrics = more | {"samples": samples, "learning_seconds": seconds}
        return Learnt(samples, seconds, metrics | mean_metrics(step_losses), error)

    @on_backend
    def step(self, batch: TrainingBatch, progress: float) -> Losses:
        """Make one gradient step, at the learning rate for this share of the budget."""
        names, on_device = self.backpropagate(batch)
        numbers = on_device.cpu().numpy()
        means = dict(zip(names, numbers[: len(names)].tolist()))
        if not np.isfinite(numbers).all():
            raise self._not_finite(batch, [name for name in names if not np.isfinite(means[name])])
        self.set_rate(progress)
        self.optimiser.step()
        metrics = {f"loss/{name}": mean for name, mean in means.items()}
        return Losses(metrics, by_position=numbers[len(names) + 1 :])

    def backpropagate(self, batch: TrainingBatch) -> tuple[list[str], Tensor]:
        """Compute the gradients. Returns the names of the T terms, and a tensor [T + 1 + B].

        That tensor holds each term's mean, the gradient's norm, and each position's loss. They are
        joined so that a GPU has to be waited for only once to fetch them.
        """
        outputs = self._predict(batch.samples)
        terms = self.losses(batch.samples, outputs) | self._users_losses(batch, outputs)
        size = len(outputs.values)
        rows = {name: term.float().expand(size) for name, term in terms.items()}
        weighted = torch.stack([self._term_weights.get(name, 1) * rows[name] for name in rows])
        by_position = weighted.sum(0)
        total = by_position
        if batch.weights is not None:
            # A sampler's weights apply to the terms that have a value for each position.
            is_by_position = np.array([term.ndim for term in terms.values()], bool)[:, None]
            (weights,) = self.backend.tensors(
                np.where(is_by_position, batch.weights, np.float32(1))
            )
            total = (weights * weighted).sum(0)

        self.optimiser.zero_grad()
        try:
            total.mean().backward()
        except RuntimeError as error:
            if self._users_loss is None:
                raise
            # If the built-in terms fail alone too, this raises, and the user is not blamed.
            built_in = self.losses(batch.samples, self._predict(batch.samples))
            torch.stack(list(built_in.values())).sum().backward()
            raise self._users_loss.failed(f"could not be differentiated: {error}") from error
        norm = self.optimiser.clip_gradients(_MOST_GRADIENT_NORM)
        means = torch.stack(list(rows.values())).mean(1)
        return list(terms), torch.cat([means, norm[None].float(), by_position]).detach()

    def _predict(self, samples: Samples) -> LayerOutputs:
        (legal,) = self.backend.tensors(self.backend.widened(samples.legal, -1))
        return self.network.predict(
            samples.observations, legal, samples.variants, features=self._wants_features
        )

    def losses(self, samples: Samples, outputs: LayerOutputs) -> dict[str, Tensor]:
        """The built-in terms of the loss, each of shape [B]."""
        players = self._players
        policies, targets, owners = self.backend.tensors(
            self.backend.widened(samples.policies, 0), samples.targets, samples.owners
        )
        win_shares, leads = targets.split(players, 1)
        values = outputs.values.float()

        losses = {"policy": functional.cross_entropy(outputs.policy, policies, reduction="none")}
        if self._predicts_win_shares:
            logits = values[:, :players]
            losses["value"] = functional.cross_entropy(logits, win_shares, reduction="none")
        else:  # A user's network predicts returns: every player's, or only the mover's.
            returns = players * win_shares[:, : values.shape[1]] - 1
            losses["value"] = (values - returns).square().mean(1) / (players - 1)
        if "score" in self._term_weights:
            losses["score"] = (values[:, players:].tanh() - leads).square().mean(1)
        if outputs.owners is not None:
            by_cell = functional.cross_entropy(outputs.owners, owners, reduction="none")
            losses["ownership"] = by_cell.mean(1)
        return losses

    def _users_losses(self, batch: TrainingBatch, outputs: LayerOutputs) -> dict[str, Tensor]:
        """Call the user's loss, and check what it returns."""
        hook = self._users_loss
        if hook is None:
            return {}

        def features() -> Tensor | None:
            """The features cost time, so they are computed only once a loss has asked for them."""
            if self._wants_features:
                return outputs.features
            self._wants_features = True
            return self._predict(batch.samples).features

        batch.device = self.backend.device
        returns = self._expected_returns(outputs)
        terms = hook(batch, BatchOutputs(batch, outputs.policy, returns, features))
        if not isinstance(terms, Mapping):
            raise hook.failed(f"returned a {type(terms).__name__}")
        size = len(returns)
        for name, term in terms.items():
            if not isinstance(name, str) or not isinstance(term, Tensor):
                raise hook.failed(f"returned a {type(term).__name__} as {brief(name)}")
            if term.shape not in ((), (size,)):
                raise hook.failed(
                    f"returned shape {tuple(term.shape)} as {name!r}, with B = {size}"
                )
            # A constant 0 is allowed, since it switches a term off or skips a batch on purpose.
            if not self._reaches_a_weight(name, term) and term.any():
                raise hook.failed(
                    f"returned {name!r} with no gradient, so it would train nothing. Compute it "
                    "from `outputs`, without detach(), no_grad(), argmax() or NumPy"
                )
        return dict(terms)

    def _expected_returns(self, outputs: LayerOutputs) -> Tensor:
        """[B, n] Whatever the value head predicts, as each player's expected return."""
        values = outputs.values.float()
        if self._predicts_win_shares:
            return self._players * values[:, : self._players].softmax(1) - 1
        if values.shape[1] == 1:
            return torch.cat([values, -values], 1)
        return values

    def _reaches_a_weight(self, name: str, term: Tensor) -> bool:
        """Whether this term's gradient gets to any weight that is being trained."""
        if not term.requires_grad:
            return False
        if name not in self._terms_that_train:  # Walking the graph is slow, so it is done once.
            trained = set(map(id, self.optimiser.parameters))
            if trained.isdisjoint(map(id, _leaves_of(term))):
                return False
            self._terms_that_train.add(name)
        return True

    @torch.no_grad()
    def _not_finite(self, batch: TrainingBatch, names: list[str]) -> BoardgymError:
        """The error for a NaN or an infinity. `names` are the terms that had one.

        The user's loss is to blame only if the built-in terms are finite.
        """
        built_in = self.losses(batch.samples, self._predict(batch.samples)).values()
        if self._users_loss is None or not all(term.isfinite().all() for term in built_in):
            return DivergedError()
        where = f"as {names[0]!r}" if names else "in its gradient"
        return self._users_loss.failed(f"gave a NaN or infinite number {where}")

    @on_backend
    @torch.no_grad()
    def held_out(self, unseen: Dataset | None) -> Metrics:
        """The built-in losses on games that it has not learnt from, and their policies' entropy."""
        if unseen is None:
            return {}
        size = self._batch_size
        batches = math.ceil(len(unseen) / (_HELD_OUT_EVERY * size))
        evenly_spaced = np.linspace(0, len(unseen) - 1, batches * size, dtype=int)
        rows = []
        for indices in evenly_spaced.reshape(batches, size):
            samples = unseen.samples(indices)
            with evaluating(self.network):
                terms = self.losses(samples, self._predict(samples))
            means = {f"held_out/{name}": term.mean().item() for name, term in terms.items()}
            entropy = torch.special.entr(torch.from_numpy(samples.policies)).sum().item() / size
            rows.append(means | {"selfplay/policy_entropy": entropy})
        return mean_metrics(rows)

    @on_backend
    @torch.no_grad()
    def accuracy(self, batches: Iterable[Samples]) -> float:
        """How often the network's likeliest move is also the target's likeliest."""
        hits = []
        with evaluating(self.network):
            for samples in batches:
                chosen = self._predict(samples).policy.argmax(1).cpu().numpy()
                hits.append(chosen == samples.policies.argmax(1))
        return float(np.mean(hits))


def _leaves_of(term: Tensor) -> Iterator[Tensor]:
    """The tensors to which a backward pass from `term` would give a gradient."""
    if term.is_leaf:
        yield term
    waiting: list[Any] = [term.grad_fn]
    seen = {None}
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if hasattr(node, "variable"):
                yield node.variable
