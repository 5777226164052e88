"""Loads a game's kernels before anything is timed."""

from boardgym.games.game import Game


def warm_up(game: Game) -> None:
    """Call each method of a State once, so that no later call has to load or compile a kernel."""
    state = game.new_state()
    while not state.is_terminal:
        state.play(state.legal_actions()[-1])
    state.action_mask()
    state.observation()
    state.returns()
    state.scores()
    game.territory(state)
    game.parse_action(game.action_text(0))
