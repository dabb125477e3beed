"""Selection across a layer of the tree, for deterministic problems whose rewards come late.

Descent from the root spends most steps on rollouts, and then forgets them. Here every step
becomes a node. The tree grows a layer at a time, from the states that have earned most or are
most novel; with the subtree kept, each move then pays for only one new layer.
"""

import itertools
from array import array
from collections.abc import Hashable, Iterator
from random import Random
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.planning.strategies.frontier.novelty import LayerRanking
from wuuct.tree.store import END, ROOT, STATE, Tree

DEFAULT_DEPTH = 32
CHILDREN_PER_TURN = 3


class Branch(NamedTuple):
    path: tuple[int, ...]
    gain: float
    """The discounted rewards along it."""
    weight: float
    """The discount of what follows."""

    def to(self, tree: Tree, child: int) -> "Branch":
        gain = self.gain + self.weight * tree.reward[child]
        return Branch((*self.path, child), gain, self.weight * tree.discount[child])


class Layers:
    """The layer that is being expanded. Call `turn` whenever it runs dry and all has returned."""

    def __init__(self, tree: Tree, config: SearchConfig, rng: Random) -> None:
        self._tree = tree
        self._config = config
        self._depth = config.max_depth or DEFAULT_DEPTH
        self._rng = rng
        if tree.visits[ROOT]:
            tree.memory["novelty"] = tree.inherited.get("novelty")
        self.features: list[bytes | None] = tree.own_column("features", [None])
        self.estimate = tree.own_column("estimate", array("d", [0.0]))  # The policy's value.
        self._leads = tree.own_column("leads", array("b", [False]))  # On the frontier, or best end.
        self._started: list[tuple[Branch, int]] = []
        self._picks: Iterator[Branch] = iter(())
        layers = self._layers(with_leaves=False)
        lines = [line for layer in layers for line in layer if self._leads[line.path[-1]]]
        self._ends = [line for line in lines if tree.kind[line.path[-1]] == END]
        self._layer = [line for line in lines if tree.kind[line.path[-1]] == STATE]
        self._layer = self._layer or [Branch((ROOT,), 0.0, 1.0)]

    @property
    def layers_left(self) -> int:
        return self._depth + 1 - len(self._layer[0].path)

    @property
    def expansions(self) -> int:
        """Started from this layer, whether they have returned or not."""
        return len(self._started)

    def select(self) -> list[int] | None:
        """The path to a new child of this layer, or None if it has no action left to try."""
        line = next(self._picks, None)
        if line is None:
            return None
        child = self._tree.reserve(line.path[-1])
        self._started.append((line, child))
        return [*line.path, child]

    def turn(self) -> bool:
        """Go on to the new children, or back if none lives. False if nothing is left to do."""
        alive, ended = self._arrivals()
        self._ends += ended
        self._started = []
        self._layer = alive or self._layer
        if self.layers_left <= 0:
            return False
        if (ended and not alive) or not self._open(self._layer):
            layers = itertools.islice(self._layers(), self._depth)
            earlier = [lines for layer in layers if (lines := self._open(layer))]
            if not earlier:
                return False
            # A fatal mistake shows some steps after it is made, and nothing says how many.
            self._layer = earlier[max(self._rng.randrange(len(earlier)) for _ in range(2))]
        self._picks = self._in_order_of_promise(self._open(self._layer))
        return True

    def best_path(self) -> list[int] | None:
        """The best line that reaches the frontier or an end."""
        lines = [line for line in self._leading() if len(line.path) > 1]
        if not lines:
            return None
        worths = [self._worth(line) for line in lines]
        top = max(worths)
        best = [line.path for line, worth in zip(lines, worths, strict=True) if worth == top]
        firsts = [path[1] for path in best]
        # Among equals, the most lines keep the most choices open.
        return list(best[firsts.index(max(dict.fromkeys(firsts), key=firsts.count))])

    def mark(self) -> None:
        """Leave in the tree what the next search needs. It drops the lines that died out."""
        tree = self._tree
        # The generator refers back to this object, and would keep the tree until a full collection.
        self._picks = iter(())
        leading = self._leading()
        self._leads[:] = array("b", bytes(len(tree)))
        for line in leading:
            self._leads[line.path[-1]] = True
        tree.worth_keeping = set().union(*(line.path for line in leading))

    def _worth(self, line: Branch) -> float:
        """With the policy's value of the last state, if it has one."""
        return line.gain + line.weight * self.estimate[line.path[-1]]

    def _leading(self) -> list[Branch]:
        alive, ended = self._arrivals()
        ends = sorted(self._ends + ended, key=lambda line: -line.gain)
        return (alive or self._layer) + ends[:1]

    def _arrivals(self) -> tuple[list[Branch], list[Branch]]:
        """The children that have returned: those that go on, merged by state, and the ends."""
        tree = self._tree
        alive: dict[Hashable, Branch] = {}
        ended = []
        for parent, child in self._started:
            if tree.visits[child]:
                line = parent.to(tree, child)
                if tree.kind[child] == END:
                    ended.append(line)
                elif (twin := alive.get(tree.key[child])) is None or twin.gain < line.gain:
                    alive[tree.key[child]] = line
        return list(alive.values()), ended

    def _in_order_of_promise(self, lines: list[Branch]) -> Iterator[Branch]:
        """Worth plus novelty, less the turns already had.

        A turn counts when its expansions start, as O does, so no choice waits for a result.
        """
        tree = self._tree
        self._rng.shuffle(lines)
        worths = [self._worth(line) for line in lines]
        depth, poorest = len(lines[0].path), min(worths)
        if any(len(end.path) > depth and end.gain < poorest for end in self._ends):
            # The search came back from a loss ahead, and the richest lines would lead there again.
            worths = [0.0] * len(lines)
        features = [self.features[line.path[-1]] or b"" for line in lines]
        ranking = LayerRanking(features, worths, self._config.novelty, tree.memory.get("novelty"))
        tree.memory["novelty"] = ranking.counts
        while (place := ranking.take()) is not None:
            node = lines[place].path[-1]
            for _ in range(min(CHILDREN_PER_TURN, len(tree.untried[node]))):
                yield lines[place]
            if not tree.untried[node]:
                ranking.retire(place)

    def _open(self, lines: list[Branch]) -> list[Branch]:
        return [line for line in lines if self._tree.untried[line.path[-1]]]

    def _layers(self, with_leaves: bool = True) -> Iterator[list[Branch]]:
        """The lines, by depth. Leaves that lead are always among them."""
        tree = self._tree
        layer = [Branch((ROOT,), 0.0, 1.0)]
        while layer:
            yield layer
            layer = [
                line.to(tree, child)
                for line in layer
                for child in tree.children[line.path[-1]]
                if with_leaves or tree.children[child] or self._leads[child]
            ]
