"""Windows's rules for processes and mapped files, in every Python that starts with this folder."""

import errno
import os
import sys
from pathlib import Path

del os.killpg, os.setpgid
os.getppid = lambda first=os.getppid(): first  # noqa: B008


def _refuse_to_truncate_what_is_mapped(event, arguments):
    is_truncated = event == "open" and arguments[2] & os.O_TRUNC
    if is_truncated and f" {arguments[0]}\n" in Path("/proc/self/maps").read_text():
        raise OSError(errno.EINVAL, "The file has a user-mapped section open")


sys.addaudithook(_refuse_to_truncate_what_is_mapped)
