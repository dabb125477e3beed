"""The live line under a running episode."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from wuuct.cli.text import printable


@contextmanager
def progress_line(title: str, total: int | None) -> Iterator[Callable[[int, str], None]]:
    """A function that takes the work done and a status. It draws on a terminal only."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, status: None
        return
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        *([BarColumn(bar_width=12)] if total else []),
        TextColumn("{task.fields[status]}", markup=False),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=5, redirect_stdout=False
    ) as progress:
        task = progress.add_task(printable(title), total=total, status="")
        yield lambda done, status: progress.update(task, completed=done, status=status)
