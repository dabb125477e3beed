"""Paths that reach one state after as many steps.

Equal depth keeps the graph free of cycles, and is right even if the key leaves out a step counter.
"""

from collections.abc import Hashable
from typing import Generic, TypeVar

from wuuct.tree.solver import set_proven
from wuuct.tree.store import Tree

_Path = TypeVar("_Path")


class TranspositionTable(Generic[_Path]):
    def __init__(self) -> None:
        self.entries: dict[tuple[int, Hashable], tuple[_Path, float]] = {}

    def enter(self, depth: int, key: Hashable, path: _Path, gain: float = 0.0) -> _Path | None:
        """Gives the path that stood for this state so far, if any. A richer one takes its place."""
        known = self.entries.get((depth, key))
        if known is None or gain > known[1]:
            self.entries[depth, key] = path, gain
        return None if known is None else known[0]

    def paths(self) -> list[_Path]:
        return [path for path, _ in self.entries.values()]


def share_children(tree: Tree, node: int, owner: int) -> None:
    """Call it again to see the children or the proof that `owner` has gained since."""
    tree.transposition_of[node] = owner
    tree.children[node], tree.untried[node] = tree.children[owner], tree.untried[owner]
    if tree.proven[owner]:
        set_proven(tree, node, tree.exact[owner])
        tree.proof_moves[node] = tree.proof_moves[owner]
