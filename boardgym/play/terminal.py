"""Playing and replaying with typed commands."""

from pathlib import Path

from boardgym.play.session import RESIGNATION, Session
from boardgym.render import render_text
from boardgym.render.labels import last_move_text, player_names
from boardgym.util.checks import BoardgymError

_COMMANDS = "Commands: moves, hint, undo, save [FILE], new, quit."
_MOST_LISTED = 60


def _ask(prompt: str) -> str:
    try:
        return input(prompt).strip().lstrip("\ufeff")
    except EOFError:
        print()
        return "quit"


def play_in_terminal(session: Session) -> None:
    game, shown = session.game, None
    example = game.action_text(session.state.legal_actions()[-2:][0])
    print(f"Type a move, such as {example}. {_COMMANDS}")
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
    *lines, _ = render_text(session.state).splitlines()
    sides = slice(-session.game.num_players, None)
    lines[sides] = [f"{line}  ({who})" for line, who in zip(lines[sides], session.labels())]
    if session.counted is not None:
        dead = " ".join(map(session.game.action_text, sorted(session.counted.dead))) or "none"
        lines.append(f"Dead stones: {dead}. Type a stone's point to correct that.")
    return "\n".join([*lines, session.status()]) + "\n"


def _obey(session: Session, line: str) -> None:
    word, _, rest = line.partition(" ")
    word, game = word.lower(), session.game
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
    elif session.counted is not None and word[1:].isdecimal():
        session.toggle(game.parse_action(line))
    elif word in ("", "help", "?") or session.is_over:
        print(_COMMANDS)
    elif word == "hint":
        print(session.hint_text(session.hint(session.state)))
    elif word == "moves":
        legal = session.state.legal_actions().tolist()
        more = f" and {len(legal) - _MOST_LISTED} more" if len(legal) > _MOST_LISTED else ""
        print(" ".join(map(game.action_text, legal[-_MOST_LISTED:])) + more)
    else:
        session.play(game.parse_action(line))
