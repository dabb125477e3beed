"""Text on its way to a terminal or a pipe."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from wuuct.contracts.text import printable


@contextmanager
def json_lines() -> Iterator[Callable[[object], None]]:
    """A writer of JSON lines to standard output.

    Meanwhile, whatever environments print, here or in workers, goes to standard error.
    """
    sys.stdout.flush()
    with os.fdopen(os.dup(1), "w", encoding="utf-8") as output:
        os.dup2(2, 1)
        try:
            yield lambda record: print(json.dumps(record), file=output, flush=True)
        finally:
            sys.stdout.flush()
            os.dup2(output.fileno(), 1)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column to the left, the others to the right."""
    texts = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for first, *rest in texts:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())
