"""Freeing large trees without stalling the event loop."""

import _thread
import time
import weakref
from typing import Any

from wuuct.tree.store import Tree

_LARGE_NODES = 10_000
_LARGE_BYTES = 32 * 2**20
_BYTES_PER_SLICE = 4 * 2**20


def free_gradually(tree: Tree) -> None:
    """When the last result lets go of a large tree, a thread empties it a slice at a time."""
    if len(tree) >= _LARGE_NODES or tree.snapshot_bytes >= _LARGE_BYTES:
        rows = max(1, min(2000, _BYTES_PER_SLICE * len(tree) // max(1, tree.snapshot_bytes)))
        # A finalizer can run inside any lock, and `threading.Thread.start` takes some.
        finalizer = weakref.finalize(tree, _thread.start_new_thread, _empty, (tree.columns(), rows))
        finalizer.atexit = False


def _empty(columns: list[Any], rows: int) -> None:
    while columns:
        column = columns.pop()
        while isinstance(column, list) and column:
            del column[-rows:]
            time.sleep(0.0001)
