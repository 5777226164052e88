"""What an agent thinks of a position or a whole game."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from boardgym.agent import Agent, as_agent, make_agent
from boardgym.games import State
from boardgym.games.game import notebook_picture
from boardgym.util.checks import BoardgymError

__all__ = ["Analysis", "Candidate", "analyze"]


@dataclass(frozen=True)
class Candidate:
    """One legal move. What the agent does not know is None.

    Attributes:
        value: The mover's winning chance after it, with a draw counted as half.
        line: The principal line, starting with this move.
    """

    action: int
    prior: float | None
    visits: int
    value: float | None
    line: tuple[int, ...]


@dataclass(frozen=True)
class Analysis:
    """What an agent thinks. A notebook shows it as a heat map.

    Attributes:
        candidates: The best first.
        chances: Each player's expected share of the win.
        state: The position, which `analyze` fills in.
    """

    candidates: tuple[Candidate, ...]
    chances: tuple[float, ...] | None
    state: State | None = field(default=None, compare=False, repr=False)

    def weights(self) -> dict[int, float]:
        """Each action's share of the visits, or without a search its prior."""
        visits = sum(candidate.visits for candidate in self.candidates)
        return {c.action: c.visits / visits if visits else c.prior or 0.0 for c in self.candidates}

    def _repr_png_(self) -> bytes | None:
        if self.state is None:
            return None
        return notebook_picture(self.state, weights=self.weights(), chances=self.chances)


def analyze(agent: str | Agent, state: State) -> Analysis:
    """Ask an agent that has an `analyze(state)` method: alphazero, mcts or ppo."""
    made = as_agent(make_agent(agent, seed=0) if isinstance(agent, str) else agent)
    if not hasattr(made, "analyze"):
        raise BoardgymError(
            f"{type(made).__name__} cannot show its thinking. Use alphazero, mcts or ppo."
        )
    if state.is_terminal:
        found = Analysis((), tuple(((state.returns() + 1) / state.game.num_players).tolist()))
    else:
        found = made.analyze(state.copy())
    return replace(found, state=state.copy()) if isinstance(found, Analysis) else found


@dataclass(frozen=True)
class Review:
    """Move `number` of a game, and the winning chance that its player lost by it."""

    number: int
    state: State
    action: int
    analysis: Analysis
    after: tuple[float, ...]
    loss: float


def review_game(agent: Agent, positions: list[State]) -> Iterator[Review]:
    """Judge each move by comparing the chances before and after it."""
    number, before = 0, analyze(agent, positions[0])
    for state, following in pairwise(positions):
        after = analyze(agent, following)
        if before.chances is None or after.chances is None:
            raise BoardgymError("This agent has no winning chances. Use alphazero or mcts.")
        if len(following.history) > len(state.history):  # Else the board was edited.
            number, (player, action) = number + 1, following.history[-1]
            # Should the agent's own choice turn out badly, the fault is not the player's.
            agrees = action == before.candidates[0].action
            loss = 0.0 if agrees else max(0.0, before.chances[player] - after.chances[player])
            yield Review(number, state, action, before, after.chances, loss)
        before = after
