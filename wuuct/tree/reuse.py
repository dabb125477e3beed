"""Carrying the part of an old tree that is still valid into a new search."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.sampling import is_same
from wuuct.states.transport import Frozen
from wuuct.tree.store import ROOT, STATE, Tree

MAX_NODES_COMPARED = 2000
_NODES_PER_PAUSE = 128


def find_state(tree: Tree, key: Hashable, snapshot: Frozen, played: Action) -> int | None:
    """The node nearest the root that has this key, looking below `played` first."""
    if tree.snapshot[ROOT] == snapshot:
        return ROOT
    queue = deque(
        sorted(tree.children[ROOT], key=lambda child: not is_same(tree.action[child], played))
    )
    for _ in range(MAX_NODES_COMPARED):
        if not queue:
            break
        node = queue.popleft()
        if tree.kind[node] == STATE and tree.visits[node] and tree.key[node] == key:
            return node
        queue.extend(tree.children[node])
    return None


def along(tree: Tree, actions: Sequence[Action]) -> list[int]:
    """The root, and the nodes that these actions lead to, as far as the tree has them."""
    path = [ROOT]
    for action in actions:
        if not (found := [each for each in tree.children[path[-1]] if tree.action[each] == action]):
            break
        path.append(found[0])
    return path


def follow(tree: Tree, actions: tuple[Action, ...]) -> int | None:
    """The node that these actions lead to, if it has children."""
    path = along(tree, actions)
    return path[-1] if len(path) > len(actions) and tree.children[path[-1]] else None


def actions_at(tree: Tree, node: int) -> set[Action]:
    node = tree.homes.get(node, node)
    return {*tree.untried[node], *(tree.action[child] for child in tree.children[node])}


def _pick(rows: list[int], column: Any) -> list[Any]:
    return [column[row] for row in rows]


def copy_subtree(old: Tree, top: int, new: Tree) -> Iterator[None]:
    """Copy `top` and all below it onto the root of `new`, which keeps its own snapshot.

    The old tree stays as it is. The generator pauses often, to let an event loop run.
    """
    for name, (_, blank) in old.own_columns.items():
        new.own_column(name, blank)
    fresh: tuple[Any, ...] = (new.children, new.snapshot, new.pending, new.drawing)
    pairs = [
        (source, target)
        for source, target in zip(old.columns(), new.columns(), strict=True)
        if not any(target is column for column in fresh)
    ]
    for source, target in pairs:
        target[ROOT] = source[top]
    new.action[ROOT], new.reward[ROOT], new.discount[ROOT] = None, 0.0, 1.0
    new.has_ended = old.has_ended
    copied_homes: dict[int, int] = {}
    shared = set(old.homes.values())
    queue = deque([(top, ROOT)])
    while queue:
        rows: list[int] = []
        while queue and len(rows) < _NODES_PER_PAUSE:
            original, copy = queue.popleft()
            original = old.homes.get(original, original)
            if original in shared and copied_homes.setdefault(original, copy) != copy:
                new.homes[copy] = copied_homes[original]
                continue
            children = old.children[original]
            wanted = old.worth_keeping is None or original in old.worth_keeping
            kept = [child for child in children if wanted and old.visits[child]]
            if old.kind[original] == STATE:
                # Expansions that never returned, or are dropped, give their actions back.
                lost = [
                    old.action[child] for child in children if not (wanted and old.visits[child])
                ]
                new.untried[copy] = (*lost, *old.untried[original])
            first = len(new.kind) + len(rows)
            new.children[copy] = tuple(range(first, first + len(kept)))
            rows += kept
        first = len(new)
        gather = itemgetter(*rows) if len(rows) > 1 else partial(_pick, rows)
        for source, target in pairs:
            target.extend(gather(source))
        for column, blank in zip(fresh, ((), None, 0, 0), strict=True):
            column.extend([blank] * len(rows))
        for copy, original in enumerate(rows, first):
            new.keep_snapshot(copy, old.snapshot[original])
            if old.children[original] or original in old.homes or original in shared:
                queue.append((original, copy))
        yield
