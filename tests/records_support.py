"""What the tests of records share."""

from boardgym.records import read_records, write_record
from support import TESTS

REPORTED = TESTS / "data/reported"


def load(tmp_path, content, name="game.sgf", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_records(tmp_path / name, **options)


def moves(record):
    return " ".join("BW34"[p] + record.game.format_action(a) for p, a in record.state.history)


def copied(tmp_path, record, *suffixes):
    """The record once it has been through each of these formats."""
    for suffix in suffixes:
        write_record(tmp_path / f"copy{suffix}", record)
        (record,) = read_records(tmp_path / f"copy{suffix}")
    return record
