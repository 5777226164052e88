"""Makes docs/results.md from the records that the benchmarks write.

A subject is a script in this folder, and has one section of the page. A figure is a function in a
subject that yields the rows of a table. Its docstring is the table's title and method. With
--record, as in `python benchmarks/environments.py startup --record`, the figure's rows replace the
stored ones and the page is made again.
"""

import ast
import inspect
import json
import math
import platform
import re
import shlex
import statistics
import sys
from functools import wraps
from pathlib import Path

import typer

from boardgym.tournament.mistakes import wilson
from boardgym.util.files import write_atomically
from boardgym.util.machine import cores

FOLDER = Path(__file__).parent
RECORDS = FOLDER / "records"
PAGE = FOLDER.parent / "docs/results.md"
SUBJECTS = (
    "learning",
    "peers",
    "network",
    "recipe",
    "long_runs",
    "scaling",
    "strength",
    "ratings",
    "comparisons",
    "league",
    "environments",
    "training_speed",
    "search",
    "go_records",
)
PREFACE = """# Results

Every figure is on this page, with its method, command and machine. Add `--record` to a command to
replace its rows. The page is made from `benchmarks/records/`, so do not edit it.

Brackets hold a 95% interval, unless the column says that they hold a range. A score counts a draw
or a shared first place as half, and a repeated game once. The machines are Linux virtual machines
with no GPU. Their speed drifts by up to a factor of two, so trust a ratio over a rate."""


def spread(values, form=".2f"):
    """Format the median of the values, with their range in brackets."""
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def share(points, total):
    """Format points / total as a percentage, with Wilson's 95% interval in brackets.

    Wilson's interval needs whole points, so a half point is rounded down for the lower end and up
    for the upper end.
    """
    low, _ = wilson(int(points), total)
    _, high = wilson(int(points + 0.5), total)
    return f"{points / total:.1%} ({low:.1%} to {high:.1%})"


def elo(value, low, high):
    """Format an Elo with its interval. If one side won every game, one end is infinite."""
    if math.isinf(high - low):
        interval = f"{low:,.0f} or more" if math.isinf(high) else f"{high:,.0f} or less"
    else:
        interval = f"{low:z,.0f} to {high:z,.0f}"
    return f"{value:z,.0f} ({interval})".replace("-", "\N{MINUS SIGN}")


def machine():
    """Name the processor, the instructions that the 8-bit kernel uses, and the number of cores."""
    from boardgym_agents.backends.int8 import INSTRUCTIONS

    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.processor()
    core_count = f"{cores()} cores" if cores() > 1 else "1 core"
    return f"{processor}, {INSTRUCTIONS.upper()}, {core_count}"


def command(subject, function, arguments):
    """Return the command line that runs a figure with these arguments.

    It leaves out `--out` and any option that has its default. Each path is written as PATH.
    """
    words = ["python", f"benchmarks/{subject}.py", function.__name__.replace("_", "-")]
    for name, parameter in inspect.signature(function).parameters.items():
        value = arguments[name]
        if name == "out" or value == parameter.default:
            continue
        is_option = parameter.default is not parameter.empty
        for item in value if isinstance(value, list) else [value]:
            if is_option:
                words.append("--" + name.replace("_", "-"))
            if isinstance(item, Path):
                words.append("PATH")
            elif item is not True:  # A switch such as --plot takes no value.
                words.append(str(item))
    return shlex.join(words)


def record_of(subject, name):
    """Return the path of the file that stores a figure's rows."""
    return RECORDS / f"{subject}.{name}.jsonl"


def read(path):
    """Return the stored rows. Each is a dict with the keys "cells", "command" and "machine"."""
    if not path.exists():
        return []
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def store(path, new_row, labels):
    """Add a row to the file, or replace the stored row whose first `labels` cells are the same."""
    rows_by_label = {}
    for row in [*read(path), new_row]:
        label = tuple(row["cells"].values())[:labels]
        rows_by_label[label] = row
    lines = [json.dumps(row, ensure_ascii=False) + "\n" for row in rows_by_label.values()]
    write_atomically(path, "".join(lines))


class Figures:
    """The command line of one subject. Each figure is one of its commands."""

    def __init__(self, file):
        self._subject = Path(file).stem
        self._is_recording = False
        self._app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
        # Without a callback, Typer would not accept the figure's name in a subject with only one.
        self._app.callback()(lambda: None)

    def figure(self, labels=1):
        """Return a decorator that makes a function a command.

        The first `labels` cells of each row say what the row measures. A recorded row replaces the
        stored row that has the same such cells.
        """

        def add(function):
            @self._app.command()
            @wraps(function)
            def run(**arguments):
                origin = {
                    "command": command(self._subject, function, arguments),
                    "machine": machine(),
                }
                path = record_of(self._subject, function.__name__)
                for row in function(**arguments):
                    cells = {column: str(cell) for column, cell in row.items()}
                    line = "; ".join(f"{column}: {cell}" for column, cell in cells.items())
                    print(line, flush=True)
                    if self._is_recording:
                        store(path, {"cells": cells, **origin}, labels)
                        write_atomically(PAGE, page())

            return function

        return add

    def main(self):
        self._is_recording = "--record" in sys.argv
        self._app([word for word in sys.argv[1:] if word != "--record"])


def distinct(items):
    """Return the items in their order, without repeats."""
    return list(dict.fromkeys(items))


def markdown_table(rows):
    """Format rows, each a dict from column to cell. A column with only empty cells is left out."""
    columns = distinct(column for row in rows for column, cell in row.items() if cell)
    lines = [columns, ["---"] * len(columns)]
    for row in rows:
        lines.append([row.get(column, "") for column in columns])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def section(docstring, rows):
    """Yield the paragraphs for one figure: its title, method, table, machine and commands."""
    title, _, method = docstring.partition("\n\n")
    yield f"### {title.rstrip('.')}"
    yield method
    machines = distinct(row["machine"] for row in rows)
    if len(machines) > 1:
        yield markdown_table([row["cells"] | {"Machine": row["machine"]} for row in rows])
    else:
        yield markdown_table([row["cells"] for row in rows])
        yield f"Machine: {machines[0]}."
    commands = "\n".join(distinct(row["command"] for row in rows))
    yield f"```sh\n{commands}\n```"


def page():
    """Return the text of the results page.

    The subjects are parsed and not imported, since importing would need PyTorch and every peer.
    """
    paragraphs = [PREFACE]
    for subject in SUBJECTS:
        module = ast.parse((FOLDER / f"{subject}.py").read_text("utf-8"))
        heading = ast.get_docstring(module).splitlines()[0].rstrip(".")
        paragraphs.append(f"## {heading}")
        functions = [node for node in module.body if isinstance(node, ast.FunctionDef)]
        for function in functions:
            rows = read(record_of(subject, function.name))
            if rows:
                paragraphs += section(ast.get_docstring(function), rows)
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    write_atomically(PAGE, page())
