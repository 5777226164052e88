"""Text for streams whose code page lacks some of its characters, as on Windows."""

import codecs
import locale
import sys
from contextlib import suppress

from anyascii import anyascii

LOOKALIKES = "boardgym.lookalikes"  # An `errors=` for encoding.


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return anyascii(error.object[error.start : error.end]) or "?", error.end


codecs.register_error(LOOKALIKES, _replace)


def safe_to_print(text: str) -> str:
    """As `print` can write it, to standard output or to a file that was opened in the usual way."""
    for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
        with suppress(LookupError, TypeError):
            text = text.encode(encoding, LOOKALIKES).decode(encoding)  # type: ignore[arg-type]
    return text
