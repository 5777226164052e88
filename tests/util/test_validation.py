import subprocess
import sys
from dataclasses import dataclass
from typing import Annotated

import pytest
from annotated_types import Ge

from boardgym import BoardgymError
from boardgym.util.validation import validate, validate_stored


@dataclass
class Stored:
    seats: tuple[int, ...]


@pytest.mark.parametrize("value", [0, True, "3", 2.5])
def test_a_bad_value_is_named_with_what_was_expected(value):
    with pytest.raises(BoardgymError, match=rf"^blocks must be .*, not {value!r}\.$"):
        validate(Annotated[int, Ge(1)], value, "blocks")


def test_stored_data_is_converted_or_called_damaged():
    assert validate_stored(Stored, {"seats": [0, 1]}, "a.json", strict=False) == Stored((0, 1))
    with pytest.raises(BoardgymError, match=r"a.json is damaged \(seats is missing\)"):
        validate_stored(Stored, {}, "a.json", strict=False)
    with pytest.raises(BoardgymError, match=r"damaged \(seats.1 must be a valid integer"):
        validate_stored(Stored, {"seats": [0, None]}, "a.json", strict=False)


def test_importing_boardgym_does_not_import_pydantic():
    code = "import sys, boardgym; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
