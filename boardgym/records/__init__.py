"""Game records: SGF for Go, Pentobi's .blksgf for Blokus, and move lists for every game."""

from boardgym.records.io import read_records, write_record
from boardgym.records.record import Record

__all__ = ["Record", "read_records", "write_record"]
