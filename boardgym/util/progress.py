"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def progress_bar(title: str, total: int, done: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Show a progress bar in this block, and yield a function that advances it by some steps.

    The bar appears only if `show` is true, and only on a terminal or in a notebook.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (show and (console.is_terminal or console.is_jupyter)):
        yield lambda steps: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        yield partial(bar.advance, bar.add_task(title, total=total, completed=done))
