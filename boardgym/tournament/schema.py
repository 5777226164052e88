"""The types of today's files, which pydantic checks when a folder is read.

Import this module only where a file is read, because pydantic is slow to import.
"""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, PositiveInt, with_config
from typing_extensions import TypedDict

from boardgym.games.calls import MAX_PLAYERS

_Count = Annotated[int, Field(ge=0, lt=2**40)]
_Number = Annotated[float, Field(gt=-1e18, lt=1e18, allow_inf_nan=False)]


class StoredGameSpec(TypedDict):
    name: str
    options: dict[str, Any]


class StoredFingerprint(TypedDict):
    parts: dict[str, str]
    unsteady: list[str]
    python: str


class StoredSubmission(TypedDict):
    label: str
    shown: str
    folder: str


class StoredFailure(TypedDict):
    reason: str
    trace: str


class StoredEntrant(TypedDict):
    name: str
    spec: str
    weights: NotRequired[str | None]
    digest: NotRequired[str]
    fingerprint: NotRequired[StoredFingerprint]
    submission: NotRequired[StoredSubmission]
    retired: NotRequired[Literal[True]]
    unrated: NotRequired[StoredFailure]


@with_config(ConfigDict(extra="forbid"))
class StoredStage(TypedDict):
    entrants: Annotated[list[_Count], Field(min_length=2)]
    games: PositiveInt
    tables: PositiveInt | None
    gauntlet: _Count | None


@with_config(ConfigDict(extra="allow"))  # Other settings are only compared, never used.
class MatchFile(TypedDict):
    game: StoredGameSpec
    seats: Annotated[int, Field(ge=2, le=MAX_PLAYERS)]
    agents: Annotated[list[StoredEntrant], Field(min_length=2)]


@with_config(ConfigDict(extra="allow"))
class TournamentFile(MatchFile):
    anchor: str | None
    title: str | None
    stages: list[StoredStage]


class StoredForfeit(StoredFailure):
    seat: _Count


class StoredPlacement(TypedDict):
    seat: _Count
    move: str


class GameLine(TypedDict):
    """One line of games.jsonl, which holds a `PlayedGame`."""

    index: _Count
    block: _Count
    agents: list[str]
    moves: list[str]
    opening: _Count
    scores: list[_Number]
    returns: list[_Number]
    seconds: list[_Number]
    decisions: list[_Count]
    forfeit: StoredForfeit | None
    setup: list[StoredPlacement]
    first_player: _Count
