"""Carrying the part of an old tree that is still valid into a new search."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.sampling import DRAW, are_drawn, is_same
from wuuct.tree.backup import mean_return, set_value
from wuuct.tree.solver import forget_proofs
from wuuct.tree.store import ROOT, STATE, Tree

MAX_NODES_COMPARED = 2000
_NODES_PER_PAUSE = 128


def paths_to_key(tree: Tree, key: Hashable, played: Action) -> Iterator[list[int]]:
    """To the states that have this key: the nearest first, and below `played` before others."""
    firsts = sorted(tree.children[ROOT], key=lambda child: not is_same(tree.action[child], played))
    queue, parents = deque(firsts), dict.fromkeys(firsts, ROOT)
    for _ in range(MAX_NODES_COMPARED):
        if not queue:
            return
        node = queue.popleft()
        if tree.kind[node] == STATE and tree.visits[node] and tree.key[node] == key:
            path = [node]
            while path[-1] != ROOT:
                path.append(parents[path[-1]])
            yield path[::-1]
        if node not in tree.transposition_of:
            queue.extend(tree.children[node])
            parents.update(dict.fromkeys(tree.children[node], node))


def along(tree: Tree, actions: Sequence[Action]) -> list[int]:
    """The root, and the nodes that these actions lead to, as far as the tree has them."""
    path = [ROOT]
    for action in actions:
        if (child := tree.child_for(path[-1], action)) is None:
            break
        path.append(child)
    return path


def actions_at(tree: Tree, node: int) -> set[Action]:
    """Those tried and those to try, or `DRAW` alone."""
    node = tree.owner(node)
    if are_drawn(tree.untried[node]):
        return {DRAW}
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
    new.action[ROOT] = None
    new.set_decision(ROOT, 0.0, 1.0, ())
    if new.players:
        new.chooser[ROOT] = new.mover[ROOT]
    set_value(new, ROOT, mean_return(new, ROOT))
    # Its proof may rest on lines that are not in the tree, or on a move of `max_return`.
    forget_proofs(new, [ROOT])
    new.has_ended = old.has_ended
    copied_owners: dict[int, int] = {}
    shared = set(old.transposition_of.values())
    queue = deque([(top, ROOT)])
    while queue:
        rows: list[int] = []
        while queue and len(rows) < _NODES_PER_PAUSE:
            original, copy = queue.popleft()
            original = old.owner(original)
            if original in shared and copied_owners.setdefault(original, copy) != copy:
                new.transposition_of[copy] = copied_owners[original]
                continue
            children = old.children[original]
            wanted = old.worth_keeping is None or original in old.worth_keeping
            kept = [child for child in children if wanted and old.visits[child]]
            if old.kind[original] == STATE:
                # Expansions that never returned, or are dropped, give their actions back.
                lost = [old.action[c] for c in children if not (wanted and old.visits[c])]
                untried = old.untried[original]
                new.untried[copy] = untried if are_drawn(untried) else (*lost, *untried)
            first = len(new) + len(rows)
            new.children[copy] = tuple(range(first, first + len(kept)))
            rows += kept
        first, new.size = len(new), len(new) + len(rows)
        gather = itemgetter(*rows) if len(rows) > 1 else partial(_pick, rows)
        for source, target in pairs:
            target.extend(gather(source))
        for column, blank in zip(fresh, ((), None, 0, 0), strict=True):
            column.extend([blank] * len(rows))
        for copy, original in enumerate(rows, first):
            new.keep_snapshot(copy, old.snapshot[original])
            if old.children[original] or original in old.transposition_of or original in shared:
                queue.append((original, copy))
        yield
