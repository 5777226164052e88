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
# With fewer playouts than this, a winning chance may be wrong by more than ten percentage points.
FEWEST_PLAYOUTS = 100
# A fall in the winning chance counts only if it exceeds this many standard errors. The bar is
# high because a game has hundreds of moves, and some of their estimates are sure to be unlucky.
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Candidate:
    """What an agent thinks of one legal move.

    Attributes:
        action: The move.
        prior: The probability that the agent's policy gives the move, or None without a policy.
        visits: How many of the search's simulations began with this move.
        value: The mover's winning chance after this move, with a draw counted as half a win.
            It is None if the agent has no estimate.
        line: The moves that the agent expects, starting with this one.
    """

    action: int
    prior: float | None
    visits: int
    value: float | None
    line: tuple[int, ...]


@dataclass(frozen=True)
class Analysis:
    """What an agent thinks of a position. A notebook shows it as a heat map.

    Attributes:
        candidates: The moves that the agent considered, the best first.
        chances: Each player's expected share of the win, or None if the agent cannot tell.
        state: The position. The function `analyze` fills it in.
        error: If the chances come from random playouts, an upper bound on their standard error.
    """

    candidates: tuple[Candidate, ...]
    chances: tuple[float, ...] | None
    state: State | None = field(default=None, compare=False, repr=False)
    error: float | None = field(default=None, compare=False, kw_only=True)

    def weights(self) -> dict[int, float]:
        """Return how strongly the agent favours each action.

        After a search, the weight is the action's share of the visits. Without a search, it is
        the action's prior. A solver gives neither, so its best moves get equal shares.
        """
        candidates = self.candidates
        visits = sum(move.visits for move in candidates)
        if visits:
            return {move.action: move.visits / visits for move in candidates}
        if all(move.prior is None and move.value is not None for move in candidates):
            best = [move.action for move in candidates if move.value == candidates[0].value]
            return {move.action: (move.action in best) / len(best) for move in candidates}
        return {move.action: move.prior or 0.0 for move in candidates}


def missing_chances(analysis: Analysis) -> str:
    """Return the message that explains why an analysis has no winning chances."""
    if analysis.error is not None:
        return (
            f"Winning chances need at least {FEWEST_PLAYOUTS} playouts. "
            "Give mcts more simulations or seconds."
        )
    return "This agent has no winning chances. Use alphazero or mcts."


def analyze(agent: str | Agent, state: State) -> Analysis:
    """Ask an agent what it thinks of a position.

    The agent needs a method `analyze(state)`, as alphazero, mcts, ppo and perfect have.

    For mcts, a player's winning chance is that player's share of the wins in the playouts of all
    the candidate moves. A candidate is left out if it is proven to lose, or if another candidate is
    proven to be better. A move's value is the mover's share of the wins in the playouts that began
    with that move. Both figures need 100 playouts or a proof, and are otherwise None.

    For perfect, the chances are 1, 0.5 or 0.
    """
    if isinstance(agent, str):
        agent = make_agent(agent, seed=0)
    analyst = as_agent(agent)
    if not hasattr(analyst, "analyze"):
        raise BoardgymError(
            f"{type(analyst).__name__} cannot show its thinking. "
            "Use alphazero, mcts, ppo or perfect."
        )
    if state.is_terminal:
        shares_of_win = (state.returns() + 1) / state.game.num_players
        analysis = Analysis((), tuple(shares_of_win.tolist()))
    else:
        analysis = analyst.analyze(state.copy())
    if isinstance(analysis, Analysis):  # A user's agent may return anything.
        return replace(analysis, state=state.copy())
    return analysis


@dataclass(frozen=True)
class Review:
    """An agent's judgement of one move of a game.

    Attributes:
        number: The number of the move, counted from 1.
        state: The position before the move.
        action: The move that was played.
        analysis: What the agent thinks of the position before the move.
        after: Each player's winning chance after the move.
        loss: How much winning chance the mover lost by the move.
    """

    number: int
    state: State
    action: int
    analysis: Analysis
    after: tuple[float, ...]
    loss: float


def after_people_pass(state: State) -> State:
    """If the last move was a pass in Go, return the same position with that pass forgotten.

    When two people pass, they take the dead stones off before they count. An agent expects a
    second pass to end the game with every stone alive. If it knew of the first pass, it would see
    wins and blunders that the players never had.
    """
    game = state.game
    if state.is_terminal or not isinstance(game, Go) or not state.history:
        return state
    _, last_action = state.history[-1]
    if game.action_cells(last_action):  # Only the pass has no cell.
        return state
    owners = game.board(state).ravel().tolist()
    stones = [(owner, point) for point, owner in enumerate(owners) if owner >= 0]
    return game.new_state(stones, state.to_play)


def review_game(
    agent: Agent,
    positions: list[State],
    shares: tuple[float, ...] | None = None,
    our_rules: bool = True,
) -> Iterator[Review]:
    """Judge each move of a game by comparing the winning chances before and after it.

    Args:
        agent: The agent that estimates the chances.
        positions: The positions of the game, in order.
        shares: Each player's share of the win, if the game's real result is known.
        our_rules: Whether the game was scored by boardgym's rules. If it is false, people scored
            the game, and in Go they took the dead stones off first.
    """

    def think(state: State) -> Analysis:
        return analyze(agent, state if our_rules else after_people_pass(state))

    def think_or_use_result(state: State) -> Analysis:
        if state.is_terminal and shares:
            return Analysis((), shares)
        return think(state)

    def loss_by_move(state: State, following: State, before: Analysis, after: Analysis) -> float:
        player, action = following.history[-1]
        best_action = before.candidates[0].action
        if action == best_action:
            return 0.0  # If the agent's own choice turns out badly, the player is not to blame.
        if following.is_terminal and not our_rules:
            return 0.0  # The player is not to blame for a count that the agent did not foresee.
        loss = _fall_in_chance(before, after, player)
        if loss and before.error is not None:
            # The search after the move may have found a loss that no move could have avoided.
            # So also compare the move with the agent's choice, searched equally deep.
            alternative = state.copy()
            alternative.play(best_action)
            loss = min(loss, _fall_in_chance(think(alternative), after, player))
        return loss

    number = 0
    before = think_or_use_result(positions[0])
    for state, following in pairwise(positions):
        after = think_or_use_result(following)
        if before.chances is None:
            raise BoardgymError(missing_chances(before))
        if after.chances is None:
            raise BoardgymError(missing_chances(after))
        # A record may also add or remove stones between two positions. That is not a move.
        if len(following.history) > len(state.history):
            number += 1
            _, action = following.history[-1]
            loss = loss_by_move(state, following, before, after)
            yield Review(number, state, action, before, after.chances, loss)
        before = after


def _fall_in_chance(better: Analysis, worse: Analysis, player: int) -> float:
    """Return the fall in a player's chance, or 0 if the luck of the playouts could explain it."""
    if better.chances is None or worse.chances is None:
        return 0.0
    loss = better.chances[player] - worse.chances[player]
    error = hypot(better.error or 0.0, worse.error or 0.0)
    return loss if loss > _STANDARD_ERRORS * error else 0.0
