"""Help in the usual words of a manual page, with options in groups."""

import re
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand

_TYPE = re.compile(r"<(?:list\[)?(\w+)\]?>")
_VALUES = {"int": "N", "float": "NUMBER", "path": "PATH"}


class Command(TyperCommand):
    """An option's `rich_help_panel` names its group. Those that have none come first."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.get_params(ctx) if p.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_usage, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Sequence[str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            term, text = record
            if parameter.param_type_name == "argument":
                groups["Arguments"].append((_name(parameter), text))
            else:
                term = _TYPE.sub(lambda found: _VALUES.get(found[1].lower(), "TEXT"), term)
                group = getattr(parameter, "rich_help_panel", None) or "Options"
                groups.setdefault(group, []).append((term, text))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _name(argument: Any) -> str:
    return (argument.metavar or argument.name.upper()).strip("[].")


def _usage(argument: Any) -> str:
    name = _name(argument) if argument.required else f"[{_name(argument)}]"
    return name if argument.nargs == 1 else f"{name}..."


def use_plain_help(app: typer.Typer) -> None:
    """For every command that has been added so far."""
    for command in app.registered_commands:
        command.cls = Command
    for group in app.registered_groups:
        if group.typer_instance is not None:
            use_plain_help(group.typer_instance)
