import dataclasses
import re

import pytest
import typer

from boardgym.cli import app, main
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.training.settings import setting

COMMANDS = [*typer.main.get_command(app).commands, "train alphazero", "train ppo"]


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_python_types_or_doubled_brackets(command, capsys):
    assert not re.search(r"[{}]|\[\[|<[a-z]", help_of(command, capsys))


def test_usage_lines_tell_required_optional_and_repeated_apart(capsys):
    assert "tournament [OPTIONS] GAME [AGENT]...\n" in help_of("tournament", capsys)
    assert "analyze [OPTIONS] GAME|FILE [AGENT]\n" in help_of("analyze", capsys)


@pytest.mark.parametrize(("name", "kind"), [("alphazero", AlphaZeroSettings), ("ppo", PPOSettings)])
def test_train_lists_every_setting_once_in_short_groups_the_common_first(name, kind, capsys):
    sections = help_of(f"train {name}", capsys).split("\n\n")[3:]
    groups = [re.findall(r"(?m)^  --([\w-]+)", section) for section in sections]
    assert {"out", "minutes", "seed", "workers"} <= set(groups[0])
    assert max(map(len, groups)) <= 20
    flags = [flag.replace("-", "_") for group in groups for flag in group]
    assert all(flags.count(field.name) == 1 for field in dataclasses.fields(kind))


def test_a_setting_that_no_group_names_still_gets_one():
    later = dataclasses.make_dataclass("Later", [("novel", int, setting(1, "New."))])
    assert dataclasses.fields(later)[0].metadata["group"] == "Learning"
