"""Lines from the root, as the frontier handles them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from wuuct.tree.store import END, ROOT, Tree
from wuuct.tree.transpositions import TranspositionTable


class Branch(NamedTuple):
    path: tuple[int, ...] = (ROOT,)
    gain: float = 0.0
    """The discounted rewards along it."""
    weight: float = 1.0
    """The discount of what follows."""
    hits: int = 0
    """Its steps that paid."""

    def to(self, tree: Tree, child: int) -> "Branch":
        reward, weight = tree.reward[child], self.weight * tree.discount[child]
        gain = self.gain + self.weight * reward
        return Branch((*self.path, child), gain, weight, self.hits + (reward > 0))


def by_depth(tree: Tree, is_wanted: Callable[[int], object]) -> Iterator[list[Branch]]:
    layer = [Branch()]
    while layer:
        yield layer
        layer = [
            line.to(tree, child)
            for line in layer
            for child in tree.children[line.path[-1]]
            if is_wanted(child)
        ]


def merge_transpositions(tree: Tree, lines: Iterable[Branch]) -> tuple[list[Branch], list[Branch]]:
    """Those that go on, the richest for each state, and those that have ended."""
    alive, ended = TranspositionTable[Branch](), []
    for line in lines:
        if tree.kind[node := line.path[-1]] == END:
            ended.append(line)
        else:
            alive.enter(0, tree.key[node], line, line.gain)  # They are all of one layer.
    return alive.paths(), ended


def shared_length(lines: list[Branch]) -> int:
    """How many nodes they all start with."""
    paths = [line.path for line in lines]
    first, last = min(paths), max(paths)
    return next((n for n, node in enumerate(first) if node != last[n]), len(first))
