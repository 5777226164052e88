"""`boardgym replay` and `boardgym analyze`."""

import sys
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from boardgym import BoardgymError, State, load_game, make_agent
from boardgym.analysis import (
    Analysis,
    Review,
    after_people_pass,
    missing_chances,
    review_game,
)
from boardgym.analysis import analyze as analyze_position
from boardgym.cli.common import Terminal, argument, option, print_table
from boardgym.games.notation import parse_moves, play_moves
from boardgym.play import has_display
from boardgym.play.levels import hint_spec
from boardgym.play.replay_text import replay_as_text
from boardgym.records import Record, write_record
from boardgym.records.record import BrokenRecordError, move_numbers, position_index, up_to
from boardgym.render.ending import BY_THE_RULES, Ending, corrected, ending_of
from boardgym.render.labels import chances_text, player_names
from boardgym.render.text import text_with
from boardgym.tournament.recorded_games import load_record
from boardgym.util.checks import one_of, real, whole
from boardgym.util.patterns import only_match
from boardgym.util.progress import progress_bar
from boardgym.util.text import printable

Number = Annotated[int, option("Which game of the file or tournament to take, counted from 1.")]
GameOption = Annotated[str | None, option("The game, if the file does not name it.")]

_RECORD_SUFFIXES = (".sgf", ".blksgf", ".txt", ".jsonl")
_LINE_LENGTH = 6  # How many moves of each principal line are shown.
# A review marks up to this many moves, if each lost at least this much of the winning chances.
_MOST_MARKED = 3
_SMALLEST_MISTAKE = 0.05


def _index_after(move: int | None, positions: list[State], default: int) -> int:
    """Return the index of the position that `--move` names, or `default` if it was not given."""
    if move is None:
        return default
    return position_index(positions, whole("move", move, 0, move_numbers(positions)[-1]))


def _load(file: Path, number: int, game: str | None, agents: Sequence[str] = ()) -> Record:
    """Load a game. If its record is broken, warn and return the part that can be read."""
    try:
        return load_record(only_match(file), number, load_game(game) if game else None, agents)
    except BrokenRecordError as error:
        readable = move_numbers(list(error.record.positions()))[-1]
        if not readable and not error.record.state.setup:
            raise
        warning = f"Warning: {error} The record is cut there, at --move {readable}."
        print(printable(warning), file=sys.stderr)
        return error.record


def _title(record: Record) -> str:
    names = " vs ".join(name[:40] for name in record.players if name)
    known = (record.info.get(name, "")[:40] for name in ("EV", "DT"))
    return printable(", ".join(filter(None, [names, *known])))


def _export(path: Path, record: Record, move: int | None, seconds: float) -> None:
    kind = one_of("file type", path.suffix.lower(), (".gif", ".png", ".sgf", ".blksgf", ".txt"))
    positions = list(record.positions())
    last = _index_after(move, positions, len(positions) - 1)
    if kind in (".gif", ".png"):
        from boardgym.render.export import save_gif, save_png

        ending = ending_of(record) if last == len(positions) - 1 else BY_THE_RULES
        if kind == ".gif":
            save_gif(path, positions[: last + 1], seconds, ending)
        else:
            save_png(path, positions[last], ending=ending)
    elif record.problem and move is None:
        readable = move_numbers(positions)[-1]
        raise BoardgymError(
            f"The record is broken after move {readable}, so a copy would lose the rest. "
            f"To accept that, add --move {readable}."
        )
    else:
        write_record(path, up_to(record, last))


def replay(
    file: Annotated[Path, argument("FILE", "A game record, or a tournament's folder.")],
    number: Number = 1,
    agent: Annotated[
        list[str] | None,
        option(
            "Make --number count only this agent's games. Give it twice for the games between two "
            "agents.",
            metavar="NAME",
        ),
    ] = None,
    game: GameOption = None,
    move: Annotated[
        int | None, option("Start the replay, or end the export, after this many moves.")
    ] = None,
    export: Annotated[
        Path | None,
        option(
            "Write the game to this file instead of showing it: .gif, .png, .sgf, .blksgf or .txt."
        ),
    ] = None,
    seconds: Annotated[
        float, option("The seconds per move, in a GIF or during automatic play.")
    ] = 0.6,
    terminal: Terminal = False,
) -> None:
    """Step through a recorded game, or export it."""
    record = _load(file, number, game, agent or ())
    seconds = real("seconds", seconds, 0.02, 60)
    if export is not None:
        if export.exists() and export.samefile(file):
            raise BoardgymError(f"That would overwrite {file}. Export under another name.")
        _export(export, record, move, seconds)
        print(f"Wrote {export}")
        return
    positions = list(record.positions())
    title = _title(record)
    start = _index_after(move, positions, 0)
    if terminal or not has_display():
        if title:
            print(f"{title}\n")
        replay_as_text(positions, start, ending_of(record))
    else:
        from boardgym.play.replay import ReplayScreen
        from boardgym.play.window import Window

        correct = partial(corrected, record)
        Window(ReplayScreen(positions, title, start, seconds, ending_of(record), correct)).run()


def analyze(
    source: Annotated[
        str, argument("GAME|FILE", "A game's name, a game record, or a tournament's folder.")
    ],
    agent: Annotated[
        str | None,
        argument("[AGENT]", "The agent that analyses: alphazero, mcts, ppo or perfect."),
    ] = None,
    moves: Annotated[
        str, option("Play these moves first, and analyse the position after them.")
    ] = "",
    move: Annotated[
        int | None, option("Analyse only the position after this many moves of the record.")
    ] = None,
    number: Number = 1,
    game: GameOption = None,
    top: Annotated[int, option("How many candidate moves to list.")] = 10,
    image: Annotated[
        Path | None,
        option(
            "Write a .png: a heat map of a position's moves, or a plot of a whole game's winning "
            "chances."
        ),
    ] = None,
) -> None:
    """Show what an agent thinks of a position or of a whole game."""
    if image is not None:
        one_of("image type", image.suffix.lower(), (".png",))
    path = Path(source)
    if path.exists() or path.suffix.lower() in _RECORD_SUFFIXES:
        record = _load(path, number, game)
    else:
        record = Record(load_game(source).new_state())
    whole_game = list(record.positions())
    positions = whole_game
    if move is not None:
        positions = [positions[_index_after(move, positions, 0)]]
    if moves:
        positions = [play_moves(positions[-1].copy(), parse_moves(record.game, moves))]
    thinker = make_agent(agent or hint_spec(record.game), seed=0)
    ending = ending_of(record) if positions[-1] is whole_game[-1] else BY_THE_RULES
    our_rules = record.result is None
    if len(positions) == 1:
        state = positions[0]
        analysis = analyze_position(thinker, state if our_rules else after_people_pass(state))
        if state.is_terminal and ending.shares:
            analysis = Analysis((), ending.shares)
        _show_position(analysis, state, ending, whole("top", top, 1), image)
    else:
        _show_game(review_game(thinker, positions, ending.shares, our_rules), positions, image)
        for line in (ending.status, ending.remark):
            if line:
                print(line)


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def _show_position(
    analysis: Analysis, state: State, ending: Ending, top: int, image: Path | None
) -> None:
    text = state.game.action_text
    print(text_with(state, ending))
    rows = [
        [
            text(candidate.action),
            _percent(candidate.prior),
            candidate.visits,
            _percent(candidate.value),
            " ".join(map(text, candidate.line[:_LINE_LENGTH])),
        ]
        for candidate in analysis.candidates[:top]
    ]
    if rows:
        print_table(["Move", "Prior", "Visits", "Value", "Principal line"], rows)
    if analysis.chances:
        print("\n" + chances_text(state.game, analysis.chances))
    elif analysis.error is not None:
        print("\n" + missing_chances(analysis))
    if image is not None:
        from boardgym.render.export import save_png

        save_png(image, state, analysis.weights(), ending)


def _show_game(judged: Iterable[Review], positions: list[State], image: Path | None) -> None:
    game = positions[0].game
    reviews = []
    with progress_bar("Analysing", move_numbers(positions)[-1], 0, True) as advance:
        for review in judged:
            reviews.append(review)
            advance(1)
    ranked = sorted(reviews, key=lambda review: -review.loss)
    worst = [review for review in ranked[:_MOST_MARKED] if review.loss >= _SMALLEST_MISTAKE]
    names = player_names(game)
    rows = []
    for review in reviews:
        better = game.action_text(review.analysis.candidates[0].action)
        remark = f"?? loses {review.loss:.0%}; better {better}" if review in worst else ""
        played = [review.number, names[review.state.to_play or 0], game.action_text(review.action)]
        rows.append([*played, *(f"{chance:.0%}" for chance in review.after), remark])
    print_table(["#", "Player", "Move", *names, ""], rows)
    if image is not None and reviews:
        from boardgym.render.chances import save_chances

        save_chances(image, reviews, worst)
