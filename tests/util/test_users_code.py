import json

import numpy as np
import pytest

from boardgym.util.users_code import is_installed, is_installed_in_this_python


@pytest.mark.parametrize("file", [json.__file__, np.__file__, "<frozen importlib._bootstrap>"])
def test_python_and_its_libraries_are_installed(file):
    assert is_installed(file) and is_installed_in_this_python(file)


def test_a_users_file_is_not_installed(tmp_path):
    file = str(tmp_path / "bots.py")
    assert not is_installed(file) and not is_installed_in_this_python(file)


@pytest.mark.parametrize("folder", ["site-packages", "dist-packages"])
def test_fingerprints_cover_a_library_of_another_environment(folder, tmp_path):
    file = str(tmp_path / folder / "library.py")
    assert is_installed(file) and not is_installed_in_this_python(file)
