import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boardgym import BoardgymError
from boardgym.util.spec import bind_options, format_spec, parse_spec

values = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


@given(st.dictionaries(st.from_regex(r"[a-z_]{1,6}", fullmatch=True), values))
@settings(max_examples=200)
def test_options_survive_formatting(options):
    name, parsed = parse_spec(format_spec("name", options))
    assert (name, bind_options(name, lambda **anything: None, parsed)) == ("name", options)


@given(st.text("ab:=,'\" 1\\\n", max_size=20))
@settings(max_examples=300)
def test_any_text_parses_or_gives_a_clear_error(text):
    try:
        name, _ = parse_spec(text)
    except BoardgymError as error:
        assert "key=value" in str(error) or "twice" in str(error)
    else:
        assert name == text.partition(":")[0].strip()


def test_spaces_backslashes_and_quotes():
    spec = r"""gtp: command = "go --level=1,2" , path=C:\runs\a, note='it''s'"""
    options = {"command": "go --level=1,2", "path": r"C:\runs\a", "note": "it's"}
    assert parse_spec(spec) == ("gtp", options)


def test_an_endless_spec_is_refused():
    with pytest.raises(BoardgymError, match="at most"):
        parse_spec("a:b=" + "'" * 10**6)
