"""The read-only face of a tree that results carry."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import share_of
from wuuct.contracts.results import MAX_TOP, Line, SearchResult
from wuuct.contracts.sampling import is_same, unboxed
from wuuct.tree import formats
from wuuct.tree.store import CHANCE, ROOT, Tree

_SHOWN = (
    *("has_opponent", "players", "kind", "children"),
    *("action", "visits", "pending", "value"),
)

BestPlans: TypeAlias = Sequence[Line] | Callable[[int], Sequence[Line]]
"""For `SearchResult.top`: the lines, or a function that puts so many together."""


class TreeView:
    """Implements `SearchTree`."""

    __slots__ = ("_mover_sign", "_node", "_top", "_tree")

    def __init__(
        self,
        tree: Tree,
        node: int = ROOT,
        mover_sign: int | None = None,
        top: BestPlans | None = None,
    ) -> None:
        self._tree, self._top = tree, top
        self._node = node
        self._mover_sign = mover_sign or tree.sign(node)

    @property
    def action(self) -> Action:
        return unboxed(self._tree.action[self._node])

    @property
    def visits(self) -> int:
        return self._tree.visits[self._node]

    @property
    def pending(self) -> int:
        return self._tree.pending[self._node]

    @property
    def value(self) -> float:
        return self._mover_sign * self._tree.value[self._node] + 0.0

    @property
    def values(self) -> tuple[float, ...]:
        return values_at(self._tree, self._node)

    @property
    def children(self) -> tuple["TreeView", ...]:
        tree, node = self._tree, self._node
        sign = self._mover_sign if tree.kind[node] == CHANCE else tree.sign(node)
        if node in tree.transposition_of:
            return ()
        return tuple(
            TreeView(tree, child, sign)
            for child in tree.children[node]
            if tree.visits[child] or tree.pending[child]
        )

    def walk(self) -> Iterator["TreeView"]:
        return (view for _, view in self._with_parent_rows())

    def to_rows(self) -> list[dict[str, Any]]:
        return [
            {"parent": parent, "action": view.action, "visits": view.visits, "value": view.value}
            | ({"values": view.values} if self._tree.players else {})
            for parent, view in self._with_parent_rows()
        ]

    def to_text(self, max_depth: int | None = 2, max_children: int | None = 5) -> str:
        return formats.to_text(self, max_depth, max_children)

    def to_dot(self, max_depth: int | None = 3, max_children: int | None = 4) -> str:
        return formats.to_dot(self, max_depth, max_children)

    def to_json(self) -> str:
        return formats.to_json(self)

    def __reduce__(self) -> tuple[Any, ...]:
        tree = self._tree
        shown = {name: getattr(tree, name) for name in _SHOWN}
        # Users keep pickled results, so these names stay, whatever the tree calls its parts.
        shown["homes"], shown["sign"] = tree.transposition_of, [*map(tree.sign, range(len(tree)))]
        shown["own_columns"] = {"values": (tree.values, None)} if tree.players else {}
        shown["players"] = tree.players and len(values_at(tree, ROOT))
        shown["top"] = self._top(MAX_TOP) if callable(self._top) else self._top
        return _unpickled, (shown, tree.stochastic, self._node, self._mover_sign)

    def __str__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return formats.to_html(self, max_depth=4, max_children=5)

    def _with_parent_rows(self) -> Iterator[tuple[int | None, "TreeView"]]:
        stack: list[tuple[int | None, TreeView]] = [(None, self)]
        row = 0
        while stack:
            parent, view = stack.pop()
            yield parent, view
            stack.extend((row, child) for child in reversed(view.children))
            row += 1

    def __repr__(self) -> str:
        return f"SearchTree(action={self.action!r}, visits={self.visits}, value={self.value:.4g})"


def _unpickled(shown: dict[str, Any], stochastic: bool, node: int, mover_sign: int) -> TreeView:
    tree = Tree(stochastic=stochastic, max_snapshot_bytes=0)
    vars(tree).update({name: shown[name] for name in _SHOWN}, size=len(shown["sign"]))
    tree.transposition_of, tree.mover = shown["homes"], array("h", [s < 0 for s in shown["sign"]])
    tree.values = shown["own_columns"].get("values", [[0.0] * len(tree)])[0]
    return TreeView(tree, node, mover_sign, shown.get("top"))


def values_at(tree: Tree, node: int) -> tuple[float, ...]:
    if not tree.players:
        return for_both_sides(tree, tree.value[node])
    # Until a tuple has counted the players, there are at least three, and the one to move.
    count = (
        tree.players
        if tree.players > 0
        else max(3, tree.mover[ROOT] + 1, len(tree.values[ROOT] or ()))
    )
    values = tuple(tree.values[node] or ())
    return values + (0.0,) * (count - len(values))


def for_both_sides(tree: Tree, value: float) -> tuple[float, ...]:
    """From player 0's."""
    return (value + 0.0, 0.0 - value) if tree.has_opponent else (value + 0.0,)


def tree_of(view: TreeView) -> Tree:
    return view._tree


def foreseen_reward(result: SearchResult) -> float | None:
    """What the result's action paid in search, where it is sure to pay that again."""
    config = result.config
    if not isinstance(result.tree, TreeView) or config.action_repeat > 1:
        return None
    tree = result.tree._tree
    if not tree.stochastic and config.life_penalty is None and config.algorithm != "root":
        for child in tree.children[ROOT]:
            if tree.visits[child] and is_same(tree.action[child], result.action):
                return share_of(tree.reward[child], tree.mover[ROOT])
    return None
