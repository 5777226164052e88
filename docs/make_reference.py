"""The site's reference pages, made from the source: functions, settings and commands."""

import dataclasses
import importlib
import inspect
import re

import typer

import boardgym
from boardgym.agent import find_agent
from boardgym.cli import app
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.training.settings import Settings, kind_of


def directive(path, value):
    if inspect.isclass(value):
        # A setting's row says more than its place in a signature of fifty.
        own = "()" if issubclass(value, Settings) else ""
        return f".. autoclass:: {path}{own}\n   :members:"
    return f".. autofunction:: {path}" if callable(value) else f".. py:data:: {path}"


def python_page(modules):
    """Whatever the public modules export, each under the first name that it has."""
    yield "Functions and classes\n====================="
    seen = set()
    for name in modules:
        yield f"{name}\n{'-' * len(name)}"
        module = importlib.import_module(name)
        for key in module.__all__:
            if id(value := getattr(module, key)) not in seen:
                seen.add(id(value))
                yield directive(f"{name}.{key}", value)
    yield "Agents\n------\n\nThese classes are internal. Their arguments are the options of a spec."
    for name in boardgym.list_agents():
        kind = find_agent(name)
        auto = "autoclass" if inspect.isclass(kind) else "autofunction"
        yield f"{name}\n{'~' * len(name)}\n\n.. {auto}:: {kind.__module__}.{kind.__name__}"


def values_of(field):
    kind = kind_of(field)
    limits = field.metadata
    if limits["choices"]:
        return ", ".join(f"`{choice}`" for choice in limits["choices"])
    if kind in (int, float):
        return f"{'Whole, ' * (kind is int)}{limits['low']:,.10g} to {limits['high']:,.10g}"
    return {bool: "True or false", str: "Text", tuple: "A list of texts"}[kind]


def settings_page():
    yield "# Settings"
    yield (
        "Each has one name in Python, in TOML and as a flag. One with no default is chosen to suit "
        "the game and the budget. [Training runs](../training.md) explains them."
    )
    shared = dataclasses.fields(Settings)
    kinds = {"Both trainers": Settings, "AlphaZero": AlphaZeroSettings, "PPO": PPOSettings}
    for title, kind in kinds.items():
        rows = [
            "| Setting | Meaning | Default | Values | Needs |",
            "| --- | --- | --- | --- | --- |",
        ]
        for field in dataclasses.fields(kind):
            if kind is Settings or field not in shared:
                default = "" if field.default is None else f"`{field.default!r}`"
                needs = "; ".join(condition.text for condition in field.metadata["needs"])
                cells = f"`{field.name}`", field.metadata["doc"], default, values_of(field), needs
                rows.append(f"| {' | '.join(cells)} |")
        yield from (f"## {title}", "\n".join(rows))


def commands_page(command, name="boardgym"):
    context = command.context_class(command, info_name=name, terminal_width=88)
    yield f"## {name}" if " " in name else "# Commands"
    yield f"```text\n{command.get_help(context)}\n```"
    for word, child in getattr(command, "commands", {}).items():
        yield from commands_page(child, f"{name} {word}")


def write_reference(folder):
    public = re.findall(
        r"(?m)^\| `(boardgym[\w.]+)` \|", (folder.parent / "api.md").read_text("utf-8")
    )
    pages = {
        "python.rst": python_page(["boardgym", *public]),
        "settings.md": settings_page(),
        "commands.md": commands_page(typer.main.get_command(app)),
    }
    folder.mkdir(exist_ok=True)
    for name, parts in pages.items():
        (folder / name).write_text("\n\n".join(parts) + "\n", "utf-8")
