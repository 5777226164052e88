"""Makes text printable on streams whose encoding lacks some characters, as is usual on Windows."""

import codecs
import locale
import sys
from contextlib import suppress

from anyascii import anyascii

# With `text.encode(encoding, errors=LOOKALIKES)`, a missing character becomes similar ASCII.
LOOKALIKES = "boardgym.lookalikes"


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return anyascii(error.object[error.start : error.end]) or "?", error.end


codecs.register_error(LOOKALIKES, _replace)


def safe_to_print(text: str) -> str:
    """Replace the characters that standard output, or a file in the default encoding, lacks."""
    for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
        with suppress(LookupError, TypeError):
            text = text.encode(encoding, LOOKALIKES).decode(encoding)  # type: ignore[arg-type]
    return text
