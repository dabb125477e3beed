"""Freeing large trees without stalling the event loop."""

import _thread
import time
import weakref
from typing import Any

from wuuct.tree.store import Tree

_LARGE_NODES = 10_000
_LARGE_BYTES = 32 * 2**20
_BYTES_PER_SLICE = 4 * 2**20


def free_tree_gradually(tree: Tree) -> None:
    free_gradually(tree, tree.columns(), len(tree), tree.snapshot_bytes)


def free_gradually(owner: object, columns: list[Any], rows: int, snapshot_bytes: int) -> None:
    """When the last result lets go of a large owner, a thread empties it a slice at a time."""
    if rows >= _LARGE_NODES or snapshot_bytes >= _LARGE_BYTES:
        at_once = max(1, min(2000, _BYTES_PER_SLICE * rows // max(1, snapshot_bytes)))
        # A finalizer can run inside any lock, and `threading.Thread.start` takes some.
        finalizer = weakref.finalize(owner, _thread.start_new_thread, _empty, (columns, at_once))
        finalizer.atexit = False


def _empty(columns: list[Any], rows: int) -> None:
    while columns:
        column = columns.pop()
        while isinstance(column, list | dict) and column:
            if isinstance(column, list):
                del column[-rows:]
            else:
                for _ in range(min(rows, len(column))):
                    column.popitem()
            time.sleep(0.0001)
