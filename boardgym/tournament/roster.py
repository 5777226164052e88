"""Who is on a folder's leaderboard, as submissions come, change and go.

A folder never forgets an entrant, because the stored games refer to it. Each version of a
submission is a separate entrant. It is stored under a name such as alice@1a2b3c4d, and shown as
alice.

An entrant that has left the leaderboard is marked `retired`. One that cannot play is marked
`unrated`. A submission's description has the key `submission`, which holds:

    label    the name that comes from its file
    shown    the name on the leaderboard, which differs from the label if that was taken
    folder   the folder that the submission was found in
"""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

from boardgym.submissions import Submission, SubmissionError
from boardgym.tournament.entrants import Description, Entrant, free_names, shown_name
from boardgym.tournament.resuming import admit
from boardgym.util.checks import BoardgymError, brief, unknown


class Roster:
    """The folder's entrants, brought up to date with one call's.

    Args:
        stored: The folder's entrants.
        entrants, descriptions: The call's entrants, and the description of each.
        played: The stored names of the entrants that have games.
        sources: The folders of submissions that the call names.
        retire: The names that the call takes off the leaderboard.

    Attributes:
        field: Every entrant that the folder has ever had.
        places: The index in `field` of each of the call's entrants.
        changes: Sentences that say who is new, changed, removed and so on.
    """

    def __init__(
        self,
        stored: Sequence[Description],
        entrants: Sequence[Entrant],
        descriptions: Sequence[Description],
        played: set[str],
        folder: Path,
        sources: Collection[Path],
        retire: Collection[str],
    ) -> None:
        self._folder = folder
        self._news: dict[str, list[Description]] = {}  # By heading, such as "New".
        self.field = deepcopy(list(stored))
        named = self._with_versions(entrants, descriptions)
        absent = self._replace_predecessors(named)
        self._remove_missing(absent, named, sources)
        self.field, self.places = admit(self.field, named, played, folder)
        for place in self.places:
            self.field[place].pop("retired", None)
            self.field[place].pop("unrated", None)
        self._retire(retire)
        for entrant in absent:
            if "retired" not in entrant:
                self._note("Left out, and listed until you name them with --retire", entrant)
        self._choose_shown_names()
        self.changes = self._describe_changes(entrants)

    def mark_unrated(self, place: int, error: SubmissionError) -> None:
        self.field[place]["unrated"] = {"reason": error.reason, "trace": error.trace}

    def _note(self, heading: str, entrant: Description) -> None:
        self._news.setdefault(heading, []).append(entrant)

    def _describe_changes(self, entrants: Sequence[Entrant]) -> list[str]:
        changes = [
            f"{heading}: {', '.join(map(shown_name, affected))}."
            for heading, affected in self._news.items()
        ]
        for (_, source), place in zip(entrants, self.places):
            shown = shown_name(self.field[place])
            if isinstance(source, Submission) and shown != source.label:
                changes.append(
                    f"{source.path.name} plays as {shown}, because another entrant is named "
                    f"{source.label}."
                )
        return changes

    def _relative(self, source: Path) -> str:
        """Return the path as seen from the tournament's folder, so that both can move together."""
        source = source.expanduser().resolve()
        with suppress(ValueError):  # On Windows, the two may be on different drives.
            source = Path(os.path.relpath(source, self._folder.resolve()))
        return os.fsencode(source.as_posix()).decode(errors="replace")

    def _with_versions(
        self, entrants: Sequence[Entrant], descriptions: Sequence[Description]
    ) -> list[Description]:
        """Return the descriptions, with each submission under the name of its version."""
        named = list(descriptions)
        submissions = {
            number: source
            for number, (_, source) in enumerate(entrants)
            if isinstance(source, Submission)
        }
        versions = [
            f"{source.label}@{source.snapshot.digest[:8]}" for source in submissions.values()
        ]
        for (number, source), version in zip(submissions.items(), free_names(versions)):
            folder = self._relative(source.path.parent)
            origin = {"label": source.label, "folder": folder, "shown": source.label}
            named[number] = named[number] | {"name": version, "submission": origin}
        return named

    def _replace_predecessors(self, named: Sequence[Description]) -> list[Description]:
        """Retire each submission of which the call names a new version.

        Returns the submissions on the leaderboard that the call neither names nor replaces.
        """
        if not self.field:
            return []
        listed = {
            entrant["name"]: entrant
            for entrant in self.field
            if "submission" in entrant and "retired" not in entrant
        }
        versions = {entrant["name"] for entrant in named}
        absent = [entrant for version, entrant in listed.items() if version not in versions]
        for entrant in named:
            if "submission" not in entrant or entrant["name"] in listed:
                continue
            origin = entrant["submission"]
            earlier = [old for old in absent if old["submission"]["label"] == origin["label"]]
            # If several have this label, the one from the same folder is the predecessor.
            earlier.sort(key=lambda old: old["submission"]["folder"] != origin["folder"])
            if earlier:
                earlier[0]["retired"] = True
                absent.remove(earlier[0])
            self._note("Changed" if earlier else "New", entrant)
        return absent

    def _remove_missing(
        self, absent: Sequence[Description], named: Sequence[Description], sources: Collection[Path]
    ) -> None:
        """Retire each absent submission that came from a folder which the call names."""
        folders = set(map(self._relative, sources))
        origins = [entrant["submission"] for entrant in named if "submission" in entrant]
        labels = {origin["label"] for origin in origins if origin["folder"] in folders}
        # If an old folder is gone and its submissions are in a named one, the user has moved it.
        for origin in (entrant["submission"] for entrant in self.field if "submission" in entrant):
            if origin["label"] in labels and not os.path.isdir(self._folder / origin["folder"]):
                folders.add(origin["folder"])
        for entrant in absent:
            if entrant["submission"]["folder"] in folders:
                entrant["retired"] = True
                self._note("Removed", entrant)

    def _retire(self, names: Collection[str]) -> None:
        for name in names:
            places = [
                place for place, entrant in enumerate(self.field) if shown_name(entrant) == name
            ]
            if not places:
                known = [shown_name(entrant) for entrant in self.field if "retired" not in entrant]
                raise unknown("agent to retire", name, known)
            if not set(places).isdisjoint(self.places):
                raise BoardgymError(
                    f"{brief(name)} cannot both play and retire. Leave it out of the agents. "
                    "If it is a submission, take it out of its folder."
                )
            for place in places:
                entrant = self.field[place]
                if "retired" not in entrant:
                    entrant["retired"] = True
                    self._note("Retired", entrant)

    def _choose_shown_names(self) -> None:
        """Give every submission on the leaderboard a distinct name to be shown under.

        Ordinary agents keep their names. Next choose the submissions that the call leaves out, and
        then the call's own. Last choose those whose files could not be copied, such as notebooks.
        """
        listed = {
            place: entrant for place, entrant in enumerate(self.field) if "retired" not in entrant
        }
        taken = [entrant["name"] for entrant in listed.values() if "submission" not in entrant]
        order = [place for place in listed if place not in self.places] + self.places
        submissions = [self.field[place] for place in order if "submission" in self.field[place]]
        submissions.sort(key=lambda entrant: not entrant.get("digest"))
        names = free_names([shown_name(entrant) for entrant in submissions], taken)
        for entrant, name in zip(submissions, names):
            entrant["submission"]["shown"] = name
