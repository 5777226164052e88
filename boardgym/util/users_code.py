"""Tells a user's own code apart from boardgym, Python and installed libraries.

Code is the user's if it is neither ours nor installed. Fingerprints watch the user's code for
changes, pickles carry a copy of it, and tracebacks show only its lines.
"""

import site
import sysconfig
from pathlib import Path

_FROZEN = "<frozen"  # The file name of a module that is built into Python begins with this.
_PREFIXES_OF_THIS_PYTHON = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    _FROZEN,
)
_LIBRARY_FOLDERS = [
    Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")
]


def is_ours(module_name: str | None) -> bool:
    """Return whether a module belongs to boardgym or boardgym_agents."""
    return (module_name or "").partition(".")[0] in ("boardgym", "boardgym_agents")


def is_installed(file: str | Path) -> bool:
    """Return whether a source file is part of Python, or of a library in any environment."""
    path = Path(file)
    if str(file).startswith(_FROZEN):
        return True
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return True
    resolved = path.resolve()
    return any(resolved.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def is_installed_in_this_python(file: str) -> bool:
    """Return whether a source file is in the folders of the Python that is running.

    Fingerprints use this test in place of `is_installed`. The two differ for a library that is
    borrowed from another environment, and stored fingerprints cover the code of such a library.
    """
    return file.startswith(_PREFIXES_OF_THIS_PYTHON)
