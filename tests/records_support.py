"""What the tests of records share."""

from boardgym.records import read_records, write_record
from support import TESTS

REPORTED = TESTS / "data/reported"


def load(tmp_path, content, name="game.sgf", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_records(tmp_path / name, **options)


def moves(record):
    """Return the moves as text, each with its colour in front, such as "BA9 WB8"."""
    history = record.state.history
    return " ".join("BW34"[seat] + record.game.format_action(action) for seat, action in history)


def copied(tmp_path, record, *suffixes):
    """Return the record after writing and reading it in each of these formats."""
    for suffix in suffixes:
        write_record(tmp_path / f"copy{suffix}", record)
        (record,) = read_records(tmp_path / f"copy{suffix}")
    return record
