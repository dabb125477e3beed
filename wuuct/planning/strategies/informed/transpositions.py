"""Nodes that reach one state after as many moves share their children.

Equal depth keeps the graph free of cycles, and is right even if the key leaves out a step counter.
"""

from array import array
from collections.abc import Hashable
from contextlib import suppress

from wuuct.tree.reuse import actions_at
from wuuct.tree.store import ROOT, STATE, Tree


class Transpositions:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._depth = tree.own_column("depth", array("q", [0]))  # From the first search's root.
        self._homes: dict[Hashable, int] = {}
        with suppress(TypeError):
            states = enumerate(zip(self._depth, tree.key, strict=True))
            self._homes = {state: n for n, state in states if state[0] and n not in tree.homes}

    def note(self, path: list[int]) -> None:
        """Call it once the path's last node is described."""
        tree, node = self._tree, path[-1]
        if tree.kind[node] != STATE or self._depth[node] or tree.children[node]:
            return
        self._depth[node] = depth = self._depth[ROOT] + len(path) - 1
        with suppress(TypeError):  # A key that cannot be hashed.
            home = self._homes.setdefault((depth, tree.key[node]), node)
            if home != node and self._have_same_choices(node, home):
                tree.share_children(node, home)

    def _have_same_choices(self, one: int, other: int) -> bool:
        tree = self._tree
        return tree.sign[one] == tree.sign[other] and actions_at(tree, one) == actions_at(
            tree, other
        )
