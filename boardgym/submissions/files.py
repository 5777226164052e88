"""Finding submissions, and keeping a copy of each one's files."""

import hashlib
import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, Self

from boardgym.agent import MAIN_FILE
from boardgym.util.checks import BoardgymError
from boardgym.util.files import MEGABYTE, cannot_write

_MOST_BYTES = 2048 * MEGABYTE
_MOST_FILES = 20_000
# A file with one of these endings was surely meant as a submission. So it is not skipped, but
# listed as unrated with this reason.
_MISTAKEN = {
    ".ipynb": "is a notebook. Export it as a .py file",
    ".py.txt": "was saved as text. Take .txt off its name",
    **dict.fromkeys((".zip", ".7z", ".rar", ".tar", ".tar.gz", ".tgz"), "is an archive. Unpack it"),
}


def holds_many(path: Path) -> bool:
    """Return whether the path is a folder of submissions, rather than one submission."""
    return path.is_dir() and not os.path.isfile(path / MAIN_FILE)


def submissions_in(folder: Path) -> list[Path]:
    """Return the folder's submissions, sorted by name. Skip notes, hidden files and results."""
    found = []
    try:
        paths = list(folder.iterdir())
    except OSError as error:
        raise BoardgymError(f"Cannot read {folder}: {error.strerror}. Check the path.") from None
    for path in paths:
        is_meant = path.is_dir() or path.name.lower().endswith((".py", *_MISTAKEN))
        holds_results = os.path.exists(path / ".lock") and holds_many(path)
        if is_meant and not holds_results and not path.name.startswith(("_", ".")):
            found.append(path)
    return sorted(found, key=lambda path: (name_of(path), path.name))


def name_of(path: Path) -> str:
    """Return a submission's name. It is normalised, because macOS encodes accents differently."""
    name = Path(os.path.abspath(path)).name
    if not path.is_dir():
        endings = [ending for ending in (".py", *_MISTAKEN) if name.lower().endswith(ending)]
        if endings:
            name = name[: -len(endings[0])]
    name = unicodedata.normalize("NFC", name)
    return "".join(sign if sign.isprintable() else "?" for sign in name).strip() or "unnamed"


class Snapshot:
    """A copy of a submission's files, made in a temporary folder when the submission was named.

    Attributes:
        root: The temporary folder. Each of the submission's processes gets a folder inside it.
        folder: The folder inside `root` that holds the files.
        main_file: The name of the file that holds the agent.
        digest: A hash of the files' bytes. For a folder, it also covers the files' names.
        problem: Why the files cannot be run, if that shows without running them. Otherwise "".
    """

    def __init__(self, root: Path, main_file: str, digest: str = "", problem: str = "") -> None:
        self.root = root
        self.folder = root / "files"
        self.main_file = main_file
        self.digest = digest
        self.problem = problem
        self._owns_root = False

    @classmethod
    def _empty(cls, main_file: str, digest: str = "", problem: str = "") -> Self:
        try:
            root = Path(tempfile.mkdtemp(prefix="boardgym-")).resolve()
        except OSError as error:
            raise cannot_write(tempfile.gettempdir(), error) from None
        snapshot = cls(root, main_file, digest, problem)
        snapshot._owns_root = True
        # A finalizer from weakref would also run in a forked child. One of these does not.
        Finalize(snapshot, shutil.rmtree, (root, True), exitpriority=0)
        return snapshot

    @classmethod
    def of(cls, path: Path) -> Self:
        snapshot = cls._empty(MAIN_FILE if path.is_dir() else path.name)
        try:
            snapshot.problem = _wrong_shape(path) or snapshot.copy_from(path)
        except OSError as error:
            snapshot.problem = f"has a file that cannot be read ({error.strerror})"
        return snapshot

    def copy_from(self, path: Path) -> str:
        """Copy the files, and set `digest`. If they are too large, return that problem."""
        digest = hashlib.sha256()
        size = 0
        is_folder = path.is_dir()
        for count, file in enumerate(_files_in(path) if is_folder else [path], 1):
            size += file.stat().st_size
            if size > _MOST_BYTES or count > _MOST_FILES:
                return (
                    f"is over the limit of {_MOST_BYTES // MEGABYTE:,} MB or {_MOST_FILES:,} files"
                )
            name = file.relative_to(path).as_posix() if is_folder else file.name
            data = file.read_bytes()
            self.add_file(name, data, file.stat().st_mode)
            known_as = unicodedata.normalize("NFC", name) if is_folder else ""
            digest.update(os.fsencode(known_as) + b"\0" + hashlib.sha256(data).digest())
        self.digest = digest.hexdigest()[:16]
        return ""

    def add_file(self, name: str, data: bytes, mode: int) -> None:
        target = self.folder / name
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(data)
            target.chmod(mode & 0o777 | 0o600)  # A compiled helper must stay executable.
        except OSError as error:
            raise cannot_write(self.root, error) from None

    def lent(self) -> "Snapshot":
        """Return a snapshot that shares these files, for a worker on this machine.

        That snapshot pickles as a path without the files, so this snapshot must outlive it.
        """
        return Snapshot(self.root, self.main_file, self.digest, self.problem)

    def __reduce__(self) -> tuple[Any, ...]:
        facts = self.main_file, self.digest, self.problem
        if not self._owns_root:
            return Snapshot, (self.root, *facts)
        files = [
            (file.relative_to(self.folder).as_posix(), file.read_bytes(), file.stat().st_mode)
            for file in _files_in(self.folder)
        ]
        return self._unpack, (files, *facts)

    @classmethod
    def _unpack(cls, files: list[tuple[str, bytes, int]], *facts: str) -> Self:
        snapshot = cls._empty(*facts)
        for file in files:
            snapshot.add_file(*file)
        return snapshot


def _wrong_shape(path: Path) -> str:
    """Return why the path cannot be a submission, or "" if it can."""
    if path.is_dir():
        return f"has no {MAIN_FILE}. Give that name to its main file" if holds_many(path) else ""
    for ending, problem in _MISTAKEN.items():
        if path.name.lower().endswith(ending):
            return problem
    return "" if path.is_file() else "is not a file that can be read"


def _files_in(folder: Path) -> Iterator[Path]:
    """Yield the folder's files in order, without what Python, editors and git leave there."""
    for place, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if _belongs_to_submission(Path(place, name)))
        paths = (Path(place, name) for name in sorted(names))
        yield from (path for path in paths if _belongs_to_submission(path) and path.is_file())


def _belongs_to_submission(path: Path) -> bool:
    is_litter = path.name in ("__pycache__", "__MACOSX", "Thumbs.db", "desktop.ini")
    is_environment = os.path.exists(path / "pyvenv.cfg")
    return not (is_litter or is_environment or path.name.startswith("."))
