"""Game records: SGF for Go, Pentobi's .blksgf for Blokus, and move lists for every game.

SGF is the Smart Game Format, and Pentobi is a Blokus program. Start at `record`, and then at `io`.

    record: The class `Record`, and the playing of recorded moves.
    io: Reads and writes files, in whichever format applies.
    movelist: boardgym's own format, which is a plain list of moves.
    sgf_text: SGF's syntax. It turns bytes into nodes, and nodes into text.
    sgf: SGF's meaning. It turns nodes into a `Record`, and back.
    info: The SGF properties that describe a game, such as its date and its komi.
    results: Interprets a recorded result, such as "B+3.5".
    counting: Estimates the score of a Go record's last position.

Messages of errors in a file begin in lower case, because `io` puts the file's name before them.
"""

from boardgym.records.io import read_records, write_record
from boardgym.records.record import Record

__all__ = ["Record", "read_records", "write_record"]
