"""Loading a game's kernels ahead of anything that is timed."""

from boardgym.games.game import Game


def warm_up(game: Game) -> None:
    """Use every part of a State once, so that none is slow the first time that it matters."""
    state = game.new_state()
    while not state.is_terminal:
        state.play(state.legal_actions()[-1])
    state.action_mask(), state.observation(), state.returns(), state.scores()
    game.territory(state), game.parse_action(game.action_text(0))
