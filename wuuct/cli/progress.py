"""The live line under a running episode."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from wuuct.contracts.text import printable


@contextmanager
def progress_line(
    title: str, total: int | None, log_seconds: float = math.inf
) -> Iterator[Callable[[int, str], None]]:
    """A function that takes the work done and a status.

    It draws on a terminal. Elsewhere it writes a plain line every `log_seconds`.
    """
    if not sys.stderr.isatty():
        due = monotonic() + log_seconds

        def log(done: int, status: str) -> None:
            nonlocal due
            if monotonic() >= due:
                print(f"{printable(title)}: {status}", file=sys.stderr, flush=True)
                due = monotonic() + log_seconds

        yield log
        return
    # Rich is slow to import, and `wuuct --help` should not wait for it.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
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
