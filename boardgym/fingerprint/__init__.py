"""Notices that a user's learner, hook, network or agent has changed since a folder stored results.

A fingerprint is a dict of parts. There is a part for each function and class of the user's that
the thing uses, and for each value that this code reads. A part's key is its label, such as
"LEARNING_RATE" or "the code of step", so that an error message can name what has changed. A part's
value is its text: a number as it is written, or a digest of anything else.

- This file compares fingerprints. Start reading here.
- `values` finds the parts, by walking from the thing to all that it uses.
- `bytecode` tells what one function does, and which outside values it reads.

Folders store fingerprints, so a change to any label or text would make old folders refuse to
resume.
"""

import ast
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from boardgym.fingerprint.values import CODE, DIGEST, NAME, options_of, parts_of, plain_text
from boardgym.util.files import StrPath
from boardgym.util.validation import validate_stored

__all__ = ["Fingerprint", "fingerprint_of", "options_of"]
_MOST_CHANGES_NAMED = 5


@dataclass
class Fingerprint:
    """The code and the values that make up a user's function, class or object.

    Attributes:
        parts: The text of each part, by its label.
        unsteady: The labels of values that changed during a run, such as a counter or a log.
            These parts are not compared.
        python: The version of Python. The bytecode of different versions is not compared.
    """

    parts: dict[str, str]
    unsteady: list[str] = field(default_factory=list)
    python: str = sys.implementation.cache_tag

    @classmethod
    def of_options(cls, name: str | None, options: Mapping[str, Any]) -> Self:
        """Make a fingerprint from only a dotted name and some options with plain values."""
        parts = {label: plain_text(value) for label, value in options.items()}
        if name is not None:
            parts[NAME] = name.rpartition(".")[2]
        return cls(parts)

    @classmethod
    def of_printed_options(cls, name: str | None, printed: Mapping[str, Any]) -> Self:
        """Like `of_options`, but from the `repr` of each option. Unreadable ones are left out."""
        options = {}
        for label, text in printed.items():
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                options[label] = ast.literal_eval(text)
        return cls.of_options(name, options)

    @classmethod
    def from_json(cls, stored: object, where: StrPath) -> Self:
        return validate_stored(cls, stored, where, strict=False)

    def to_json(self) -> dict[str, Any]:
        return {"parts": self.parts, "unsteady": self.unsteady, "python": self.python}

    def changes_since(self, stored: "Fingerprint") -> str:
        """Describe for a message how this fingerprint differs, or return "" if it does not.

        A part that only one of the two fingerprints has is not compared. Such a part is added or
        removed by a change to some other part, and that change is reported.
        """
        unsteady = {*stored.unsteady, *self.unsteady}
        changes = []
        for label, before in stored.parts.items():
            now = self.parts.get(label, before)
            is_comparable = stored.python == self.python or not label.startswith(CODE)
            if now == before or label in unsteady or not is_comparable:
                continue
            if before.startswith(DIGEST) or now.startswith(DIGEST):
                changes.append(f"{label[:100]} has changed")
            else:
                changes.append(f"{label[:100]} was {before[:100]}, now {now}")
        named = changes[:_MOST_CHANGES_NAMED]
        if len(changes) > len(named):
            named.append(f"and {len(changes) - len(named)} more")
        return "; ".join(named)

    def continue_from(self, stored: "Fingerprint") -> None:
        """Mark as unsteady the parts that earlier runs found to be unsteady."""
        self.unsteady = sorted({*self.unsteady, *stored.unsteady})

    def note_later(self, later: "Fingerprint") -> bool:
        """Mark as unsteady the values that differ in a `later` fingerprint of the same thing.

        Returns whether any value was newly marked.
        """
        changed = {
            label
            for label, text in later.parts.items()
            if self.parts.get(label) != text and not label.startswith(CODE)
        }
        has_new_marks = not changed.issubset(self.unsteady)
        self.unsteady = sorted(changed.union(self.unsteady))
        return has_new_marks


def fingerprint_of(thing: object, *, is_trained: bool = False) -> Fingerprint:
    """Return the fingerprint of a function, a class or an object.

    Args:
        is_trained: Whether the thing is a PyTorch module that a run is going to train. Its weights
            are then left out, because the run changes them and stores them itself.
    """
    return Fingerprint(parts_of(thing, is_trained))
