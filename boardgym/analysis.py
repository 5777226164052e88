"""What an agent thinks of a position or a whole game."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import hypot

from boardgym.agent import Agent, as_agent, make_agent
from boardgym.games import State
from boardgym.games.go import Go
from boardgym.util.checks import BoardgymError

__all__ = ["Analysis", "Candidate", "analyze"]
FEWEST_PLAYOUTS = 100  # With fewer, a chance may be off by more than ten points.
_STANDARD_ERRORS = 3  # That a loss must exceed, since one game has hundreds of moves to be unlucky.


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
        chances: Each player's expected share of the win, or None if the agent cannot tell.
        state: The position, which `analyze` fills in.
        error: If the chances come from random playouts, a bound on their standard error.
    """

    candidates: tuple[Candidate, ...]
    chances: tuple[float, ...] | None
    state: State | None = field(default=None, compare=False, repr=False)
    error: float | None = field(default=None, compare=False, kw_only=True)

    def weights(self) -> dict[int, float]:
        """Each action's share of the visits, or without a search its prior.

        With neither, as from a solver, the best moves share it.
        """
        visits = sum(candidate.visits for candidate in self.candidates)
        if not visits and all(c.prior is None and c.value is not None for c in self.candidates):
            best = [c.action for c in self.candidates if c.value == self.candidates[0].value]
            return {c.action: (c.action in best) / len(best) for c in self.candidates}
        return {c.action: c.visits / visits if visits else c.prior or 0.0 for c in self.candidates}


def missing_chances(analysis: Analysis) -> str:
    if analysis.error is not None:
        return (
            f"Winning chances need at least {FEWEST_PLAYOUTS} playouts. "
            "Give mcts more simulations or seconds."
        )
    return "This agent has no winning chances. Use alphazero or mcts."


def analyze(agent: str | Agent, state: State) -> Analysis:
    """Ask an agent that has an `analyze(state)` method: alphazero, mcts, ppo or perfect."""
    made = as_agent(make_agent(agent, seed=0) if isinstance(agent, str) else agent)
    if not hasattr(made, "analyze"):
        raise BoardgymError(
            f"{type(made).__name__} cannot show its thinking. Use alphazero, mcts, ppo or perfect."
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


def after_people_pass(state: State) -> State:
    """The position without its pass, if it follows one.

    Among people a second pass leads to a count without the dead stones. An agent would take it
    for a count with all of them alive, and see wins and blunders that are not there.
    """
    game = state.game
    if state.is_terminal or not isinstance(game, Go) or not state.history:
        return state
    if game.action_cells(state.history[-1][1]):
        return state
    owners = game.board(state).ravel().tolist()
    return game.new_state([(who, at) for at, who in enumerate(owners) if who >= 0], state.to_play)


def review_game(
    agent: Agent,
    positions: list[State],
    shares: tuple[float, ...] | None = None,
    our_rules: bool = True,
) -> Iterator[Review]:
    """Judge each move by comparing the chances before and after it.

    `shares` is how a finished game really ended, and `our_rules` whether boardgym counted it.
    """

    def think(state: State) -> Analysis:
        if state.is_terminal and shares:
            return Analysis((), shares)
        return analyze(agent, state if our_rules else after_people_pass(state))

    def think_after_best(state: State, found: Analysis) -> Analysis:
        instead = state.copy()
        instead.play(found.candidates[0].action)
        return analyze(agent, instead if our_rules else after_people_pass(instead))

    number, before = 0, think(positions[0])
    for state, following in pairwise(positions):
        after = think(following)
        if before.chances is None or after.chances is None:
            raise BoardgymError(missing_chances(before if before.chances is None else after))
        if len(following.history) > len(state.history):  # Else the board was edited.
            number, (player, action) = number + 1, following.history[-1]
            # Should the agent's own choice turn out badly, the fault is not the player's.
            agrees = action == before.candidates[0].action
            agrees |= following.is_terminal and not our_rules  # Nor is a result that it missed.
            loss = 0.0 if agrees else _loss(before, after, player)
            if loss and before.error is not None:
                # The later search may only have seen what was lost already, whatever the move.
                loss = min(loss, _loss(think_after_best(state, before), after, player))
            yield Review(number, state, action, before, after.chances, loss)
        before = after


def _loss(better: Analysis, worse: Analysis, player: int) -> float:
    """The fall in a player's chance, or 0 if the luck of the playouts could explain it."""
    if better.chances is None or worse.chances is None:
        return 0.0
    loss = better.chances[player] - worse.chances[player]
    error = hypot(better.error or 0.0, worse.error or 0.0)
    return loss if loss > _STANDARD_ERRORS * error else 0.0
