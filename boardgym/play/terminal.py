"""Plays a game in a terminal, with typed commands."""

from pathlib import Path

from boardgym.play.session import RESIGNATION, Session
from boardgym.render import render_text
from boardgym.render.labels import last_move_text, player_names
from boardgym.util.checks import BoardgymError

_COMMANDS = "Commands: moves, hint, undo, save [FILE], new, quit."
_MOST_MOVES_LISTED = 60


def _ask(prompt: str) -> str:
    """Return the next typed line, or "quit" at the end of the input."""
    try:
        return input(prompt).strip().lstrip("\ufeff")  # A piped file may have a byte-order mark.
    except EOFError:
        print()
        return "quit"


def play_in_terminal(session: Session) -> None:
    """Let the agents move and read people's commands, until someone quits."""
    game = session.game
    # In Go the last action is a pass, so the one before it makes a better example.
    example = game.action_text(session.state.legal_actions()[-2:][0])
    print(f"Type a move, such as {example}. {_COMMANDS}")
    shown = None  # The board is printed again only when the position or the dead stones change.
    while True:
        state = session.state
        if not session.is_over and not session.is_humans_turn:
            action = session.agent_move(state)
            session.play(action)
            print(session.status() if action == RESIGNATION else last_move_text(session.state))
            continue
        if (state, session.counted) != shown:
            shown = state, session.counted
            print("\n" + _picture(session))
        line = _ask(
            "Game over> " if session.is_over else f"{player_names(game)[state.to_play or 0]}> "
        )
        if line.lower() in ("quit", "exit", "q"):
            return
        try:
            _obey(session, line)
        except BoardgymError as error:
            print(error)


def _picture(session: Session) -> str:
    """Return the board as text, with who plays each seat and with the session's own status."""
    lines = render_text(session.state).splitlines()[:-1]  # The last line is the usual status.
    first_player_line = len(lines) - session.game.num_players
    for seat, who in enumerate(session.labels()):
        lines[first_player_line + seat] += f"  ({who})"
    if session.counted is not None:
        dead = " ".join(map(session.game.action_text, sorted(session.counted.dead))) or "none"
        lines.append(f"Dead stones: {dead}. Type a stone's point to correct that.")
    return "\n".join([*lines, session.status()]) + "\n"


def _obey(session: Session, line: str) -> None:
    """Carry out one typed command or move."""
    game = session.game
    word, _, rest = line.partition(" ")
    word = word.lower()
    if word == "undo":
        if not session.undo():
            print("There is nothing to undo.")
    elif word == "new":
        session.restart()
    elif word == "save":
        path = Path(rest.strip()).expanduser() if rest else None
        if path is not None and path.exists():
            raise BoardgymError(f"{path} exists. Choose another name.")
        print(f"Saved as {session.save(path)}")
    elif session.counted is not None and word[1:].isdecimal():  # A point, after a game of Go.
        session.toggle(game.parse_action(line))
    elif word in ("", "help", "?") or session.is_over:
        print(_COMMANDS)
    elif word == "hint":
        print(session.hint_text(session.hint(session.state)))
    elif word == "moves":
        legal = session.state.legal_actions().tolist()
        listed = " ".join(map(game.action_text, legal[-_MOST_MOVES_LISTED:]))
        if len(legal) > _MOST_MOVES_LISTED:
            listed += f" and {len(legal) - _MOST_MOVES_LISTED} more"
        print(listed)
    else:
        session.play(game.parse_action(line))
