import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boardgym import BoardgymError
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings
from support import SAVED_AS

TOML = '# Réglages\nBlocks = 3\nlearning-rate = 0.01\nrecipe = "AlphaZero"\nminutes = 2\n'


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_toml_equals_python_and_flags_win(tmp_path, save):
    (tmp_path / "s.toml").write_bytes(save(TOML))
    expected = AlphaZeroSettings(blocks=5, learning_rate=0.01, recipe="alphazero", minutes=2.0)
    assert AlphaZeroSettings.from_toml(tmp_path / "s.toml", blocks=5) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_epoch = 3", "Did you mean 'n_epochs'"),
        ("blocks = 2.5", "blocks must be a valid integer"),
        ("blocks = true", "valid integer"),
        ("gamma = nan", "gamma must be"),
        ("gamma = 2", "less than or equal to 1"),
        ('loss = "a.b"', "runs code"),
        ("opponents = [1]", "opponents.0 must be a valid string"),
        ('opponents = ["self", "os.abort"]', "runs code"),
        ('match_opponents = "ppo:path=a.zip"', "runs code"),
        *(
            (f'opponents = "ppo:{key}=a.b"', "runs code")
            for key in ("statistics", "model", "tower")
        ),
        *((f'opponents = "alphazero:{key}=a.b"', "runs code") for key in ("evaluator", "network")),
        ('tower = "a.b"', "runs code"),
        ("blocks = ", "not valid TOML"),
        ("blocks = " + "[" * 10**4, "not valid TOML"),
    ],
    ids=range(17),
)
def test_a_mistaken_file_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(BoardgymError, match=message):
        PPOSettings.from_toml(tmp_path / "s.toml")


def test_a_whole_number_may_have_an_exponent(tmp_path):
    (tmp_path / "steps.toml").write_text("steps = 1e6\n")
    assert repr(PPOSettings.from_toml(tmp_path / "steps.toml").steps) == "1000000"


def test_a_misspelt_keyword_is_refused_too():
    with pytest.raises(BoardgymError, match="Did you mean 'simulations'"):
        AlphaZeroSettings(simulation=3)


@given(place=st.integers(0, len(TOML)), text=st.text('="[]{}.\n1e-', max_size=4))
@settings(max_examples=200)
def test_any_edit_loads_or_gives_a_clear_error(tmp_path, place, text):
    (tmp_path / "s.toml").write_text(TOML[:place] + text + TOML[place:], encoding="utf-8")
    try:
        assert AlphaZeroSettings.from_toml(tmp_path / "s.toml").minutes > 0
    except BoardgymError as error:
        assert "s.toml" in str(error)
