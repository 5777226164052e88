"""Signatures that show whether this user's boardgym wrote a pickle.

Opening a pickle runs code. So boardgym signs each pickle that it writes, with a secret key that
stays in the user's settings folder. It opens a pickle unasked only if the signature is valid.
"""

import hmac
import os
import secrets
from pathlib import Path

from filelock import FileLock
from platformdirs import user_config_path

from boardgym.util.checks import BoardgymError

_KEY_BYTES = 32


def key_path() -> Path:
    """Return where the secret key is kept."""
    return user_config_path("boardgym", appauthor=False) / "signing.key"


def sign(data: bytes) -> str:
    """Return the signature of `data` under this user's key."""
    return hmac.new(signing_key(), data, "sha256").hexdigest()


def is_signed(data: bytes, signature: str | None) -> bool:
    """Whether `signature` was made for `data` with this user's key."""
    if signature is None or not key_path().is_file():
        return False
    return hmac.compare_digest(sign(data).encode(), signature.encode(errors="replace"))


def signing_key() -> bytes:
    """Return this user's key. The first call makes it, in a file that only its owner may read."""
    path = key_path()
    try:
        if not path.is_file() or path.stat().st_size < _KEY_BYTES:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                # Another process may have just written a key. Appending leaves that key in force,
                # because only the file's first bytes are used.
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
                with open(descriptor, "ab") as file:
                    file.write(secrets.token_bytes(_KEY_BYTES))
        return path.read_bytes()[:_KEY_BYTES]
    except OSError as error:
        raise BoardgymError(
            f"Cannot keep the key that signs your stored agents in {path}: {error.strerror}. "
            "Make that folder writable, or set the environment variable XDG_CONFIG_HOME to "
            "another folder."
        ) from None
