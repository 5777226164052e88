"""`boardgym replay` and `boardgym analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from boardgym import BoardgymError, State, load_game, make_agent
from boardgym.agent import Agent
from boardgym.analysis import analyze as analyze_position
from boardgym.analysis import review_game
from boardgym.cli.common import Terminal, print_table
from boardgym.games.notation import parse_moves, play_moves
from boardgym.play import has_display
from boardgym.play.levels import hint_spec
from boardgym.play.terminal import replay_in_terminal
from boardgym.records import write_record
from boardgym.render import render_text
from boardgym.render.labels import chances_text, player_names
from boardgym.tournament.storage.sources import load_record
from boardgym.util.checks import one_of, real, whole
from boardgym.util.progress import progress_bar

Number = Annotated[int, typer.Option(help="Which game of a file or tournament, from 1.")]
GameOption = Annotated[str | None, typer.Option(help="Only if the file does not name its game.")]
_LINE_LENGTH = 6
_WORST, _SMALLEST_MISTAKE = 3, 0.05


def _move(move: int | None, positions: list[State], default: int) -> int:
    return default if move is None else whole("move", move, 0, len(positions) - 1)


def replay(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A record, or a tournament's folder.")
    ],
    number: Number = 1,
    game: GameOption = None,
    move: Annotated[
        int | None, typer.Option(help="Start, or export, after this many moves.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(help="Write a .gif or .png, or convert to .sgf, .blksgf or .txt.")
    ] = None,
    seconds: Annotated[float, typer.Option(help="Per move, when it plays by itself.")] = 0.6,
    terminal: Terminal = False,
) -> None:
    """Step through a recorded game, or export it."""
    record = load_record(file, number, load_game(game) if game else None)
    positions, seconds = list(record.positions()), real("seconds", seconds, 0.02, 60)
    if export is not None:
        from boardgym.render.export import save_gif, save_png

        kind = one_of(
            "file type", export.suffix.lower(), (".gif", ".png", ".sgf", ".blksgf", ".txt")
        )
        last = _move(move, positions, len(positions) - 1)
        if export.exists() and export.samefile(file):
            raise BoardgymError(f"That would overwrite {file}. Export under another name.")
        if kind == ".gif":
            save_gif(export, positions[: last + 1], seconds)
        elif kind == ".png":
            save_png(export, positions[last])
        else:
            write_record(export, record if move is None else positions[last])
        print(f"Wrote {export}")
    elif terminal or not has_display():
        replay_in_terminal(positions, _move(move, positions, 0))
    else:
        from boardgym.play.replay import Replay
        from boardgym.play.window import Window

        title = " vs ".join(name[:40] for name in record.players if name)
        Window(Replay(positions, title, _move(move, positions, 0), seconds)).run()


def analyze(
    source: Annotated[
        str, typer.Argument(metavar="GAME|FILE", help="A game's name, a record, or a tournament.")
    ],
    agent: Annotated[
        str | None, typer.Argument(metavar="[AGENT]", help="alphazero, mcts or ppo, with options.")
    ] = None,
    moves: Annotated[str, typer.Option(help="With a game's name: the moves so far.")] = "",
    move: Annotated[
        int | None, typer.Option(help="With a file: only the position after this many moves.")
    ] = None,
    number: Number = 1,
    game: GameOption = None,
    top: Annotated[int, typer.Option(help="How many candidate moves to list.")] = 10,
    image: Annotated[
        Path | None, typer.Option(help="A .png for the heat map, or for a whole game's chances.")
    ] = None,
) -> None:
    """Show what an agent thinks of a position, or of every move of a game."""
    if image is not None:
        one_of("image type", image.suffix.lower(), (".png",))
    if Path(source).exists() or Path(source).suffix.lower() in (
        ".sgf",
        ".blksgf",
        ".txt",
        ".jsonl",
    ):
        positions = list(
            load_record(Path(source), number, load_game(game) if game else None).positions()
        )
        positions = positions if move is None else [positions[_move(move, positions, 0)]]
    else:
        positions = [load_game(source).new_state()]
    if moves:
        positions = [play_moves(positions[-1], parse_moves(positions[-1].game, moves))]
    thinker = make_agent(agent or hint_spec(positions[0].game), seed=0)
    if len(positions) == 1:
        _show_position(thinker, positions[0], whole("top", top, 1), image)
    else:
        _show_game(thinker, positions, image)


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def _show_position(agent: Agent, state: State, top: int, image: Path | None) -> None:
    analysis, text = analyze_position(agent, state), state.game.action_text
    print(render_text(state))
    rows = [
        [
            text(c.action),
            _percent(c.prior),
            c.visits,
            _percent(c.value),
            " ".join(map(text, c.line[:_LINE_LENGTH])),
        ]
        for c in analysis.candidates[:top]
    ]
    print_table(["Move", "Prior", "Visits", "Value", "Principal line"], rows)
    if analysis.chances:
        print("\n" + chances_text(state.game, analysis.chances))
    if image is not None:
        from boardgym.render.export import save_png

        save_png(image, state, analysis.weights())


def _show_game(agent: Agent, positions: list[State], image: Path | None) -> None:
    reviews, game = [], positions[0].game
    with progress_bar("Analysing", len(positions) - 1, 0, True) as advance:
        for review in review_game(agent, positions):
            reviews.append(review)
            advance(1)
    ranked = sorted(reviews, key=lambda review: -review.loss)
    worst = [review for review in ranked[:_WORST] if review.loss >= _SMALLEST_MISTAKE]
    names, rows = player_names(game), []
    for review in reviews:
        better = game.action_text(review.analysis.candidates[0].action)
        remark = f"?? loses {review.loss:.0%}; better {better}" if review in worst else ""
        played = [review.number, names[review.state.to_play or 0], game.action_text(review.action)]
        rows.append([*played, *(f"{chance:.0%}" for chance in review.after), remark])
    print_table(["#", "Player", "Move", *names, ""], rows)
    if image is not None and reviews:
        from boardgym.render.chances import save_chances

        save_chances(image, reviews, worst)
