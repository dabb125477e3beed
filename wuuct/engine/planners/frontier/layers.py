"""Selection across a layer of the tree, for deterministic problems whose rewards come late.

Descent from the root spends most steps on rollouts, and then forgets them. Here every step
becomes a node. The tree grows a layer at a time, from the states that have earned most or are
most novel; with the subtree kept, each move then pays for only one new layer.

Layers overlap. The first half of one is chosen among the children of the last one's first half,
and the rest among them all. What a choice sees is thus fixed by count, and never by the clock.
"""

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from random import Random
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.engine.planners.frontier.backtracking import Failures
from wuuct.engine.planners.frontier.branches import (
    Branch,
    by_depth,
    merge_transpositions,
    shared_length,
)
from wuuct.engine.planners.frontier.novelty import LayerRanking
from wuuct.tree.store import ROOT, Tree

DEFAULT_DEPTH = 32
CHILDREN_PER_TURN = 3


class _Expansions:
    """In the order of their start."""

    def __init__(self, tree: Tree) -> None:
        self.started: list[tuple[Branch, int]] = []
        self._tree = tree
        self._returned = 0

    def have_returned(self, count: int | None = None) -> bool:
        """All, or the first `count`."""
        started, visits = self.started, self._tree.visits
        while self._returned < len(started) and visits[started[self._returned][1]]:
            self._returned += 1
        return self._returned >= (len(started) if count is None else count)

    def children(self, count: int | None = None) -> list[Branch]:
        tree = self._tree
        return [line.to(tree, child) for line, child in self.started[:count] if tree.visits[child]]


class Layers:
    """The layer that is being expanded."""

    def __init__(
        self, tree: Tree, config: SearchConfig, rng: Random, earlier: Mapping[str, Any]
    ) -> None:
        self._tree = tree
        self._config = config
        self._depth = config.max_depth or DEFAULT_DEPTH
        self._rng = rng
        known = earlier if tree.visits[ROOT] else {}
        self._counts = known.get("novelty")
        self._failures: Failures = known.get("failures", Failures())
        self.features: list[bytes | None] = tree.own_column("features", [None])
        self.estimate = tree.own_column("estimate", array("d", [0.0]))  # The policy's value.
        self._numbers = tree.own_column("layer", array("q", [0]))  # From the first search's root.
        self._leads = tree.own_column("leads", array("b", [False]))  # The frontier and two ends.
        self._own, self._stragglers = _Expansions(tree), _Expansions(tree)
        self._picks: Iterator[Branch] = iter(())
        self._turns: Counter[int] = Counter()
        self.prefix: tuple[int, ...] = ()
        """The nodes above the last that all the layer's lines share."""
        layers = by_depth(tree, lambda node: tree.children[node] or self._leads[node])
        leading = (line for layer in layers for line in layer if self._leads[line.path[-1]])
        self._layer, self._ends = merge_transpositions(tree, leading)
        self._layer = self._layer or [Branch()]

    @property
    def horizon(self) -> int:
        return len(self._layer[0].path) - 1

    @property
    def layers_left(self) -> int:
        return self._depth - self.horizon

    @property
    def expansions(self) -> int:
        """Started from this layer, whether they have returned or not."""
        return len(self._own.started)

    @property
    def is_recovering(self) -> bool:
        return self._failures.lie_ahead_of(self._numbers[self._layer[0].path[-1]])

    @property
    def is_whole(self) -> bool:
        """It has the children of all the last layer's expansions."""
        return not self._stragglers.started

    def select(self) -> list[int] | None:
        """The path to a new child of this layer, or None if it has no action left to try."""
        line = next(self._picks, None)
        if line is None:
            return None
        child = self._tree.reserve(line.path[-1])
        self._numbers[child] = self._numbers[line.path[-1]] + 1
        self._own.started.append((line, child))
        return [*line.path, child]

    def admit_stragglers(self) -> bool:
        """Make the layer whole. False while some are still out."""
        if not self._stragglers.have_returned():
            return False
        self._layer, ended = merge_transpositions(
            self._tree, self._layer + self._stragglers.children()
        )
        self._ends += ended
        self._stragglers = _Expansions(self._tree)
        self._rank()
        return True

    def turn(self, overlaps: bool) -> bool:
        """Go on to the new children, or back if none lives. False if it must wait, or is done."""
        own, half = self._own, len(self._own.started) // 2
        if overlaps and half and self.layers_left > 1:
            if not own.have_returned(half):
                return False
            alive, ended = merge_transpositions(self._tree, own.children(half))
            if self._open(alive):
                self._stragglers.started = own.started[half:]
                self._arrive(alive, ended)
                self._rank()
                return True
        if not own.have_returned():
            return False
        alive, ended = merge_transpositions(self._tree, own.children())
        self._arrive(alive, ended)
        if self.layers_left <= 0:
            return False
        if ((ended and not alive) or not self._open(self._layer)) and not self._go_back():
            return False
        self._rank()
        return True

    def best(self) -> tuple[list[int], float] | None:
        """The best line that reaches the frontier or an end, and its worth."""
        lines = [line for line in self._leading() if len(line.path) > 1]
        # A line must not win by stopping short of a cost that it cannot avoid. But where every
        # end is a lost life, the episode goes on, and the richest line before the loss is played.
        if not all(self._lost_a_life(line.path[-1]) for line in self._ends):
            lines = [line for line in lines if not self._is_refuted(line)] or lines
        if not lines:
            return None
        worths = [self._worth(line) for line in lines]
        top = max(worths)
        best = [line.path for line, worth in zip(lines, worths, strict=True) if worth == top]
        firsts = [path[1] for path in best]
        # Among equals, the most lines keep the most choices open.
        return list(best[firsts.index(max(dict.fromkeys(firsts), key=firsts.count))]), top

    def mark(self, proof: list[int]) -> None:
        """Leave in the tree what the next search needs. It drops the lines that died out."""
        tree = self._tree
        # The generator refers back to this object, and would keep the tree until a full collection.
        self._picks = iter(())
        leading = self._leading()
        self._leads[:] = array("b", bytes(len(self._leads)))
        for line in leading:
            self._leads[line.path[-1]] = True
        shared = shared_length(leading)
        tails = (line.path[shared:] for line in leading)
        tree.worth_keeping = set(leading[0].path).union(proof, *tails)

    def state(self) -> dict[str, Any]:
        return {"novelty": self._counts, "failures": self._failures}

    def _arrive(self, alive: list[Branch], ended: list[Branch]) -> None:
        self._layer = alive or self._layer
        self._ends += ended
        self._own, self._turns = _Expansions(self._tree), Counter()

    def _go_back(self) -> bool:
        tree = self._tree
        layers = itertools.islice(by_depth(tree, tree.visits.__getitem__), self._depth)
        earlier = [lines for layer in layers if (lines := self._open(layer))]
        if not earlier:
            return False
        failures = self._failures.after(self._numbers[self._layer[0].path[-1]])
        if failures.repeats:  # No new obstacle, so mend the line that got furthest.
            failures = self._failures.after(self._numbers[earlier[-1][0].path[-1]])
        else:
            earlier = [each for each in earlier if len(each[0].path) <= self.horizon + 1] or earlier
        self._failures = failures
        self._layer = earlier[-failures.distance(len(earlier), self._rng)]
        return True

    def _is_refuted(self, line: Branch) -> bool:
        """Have all ways on from it been tried, and turned out worse?"""
        tree, todo, worth = self._tree, [line], self._worth(line)
        while todo:
            children = tree.children[node := (branch := todo.pop()).path[-1]]
            if children and not tree.untried[node] and all(tree.visits[c] for c in children):
                todo += [branch.to(tree, child) for child in children]
            elif self._worth(branch) >= worth:
                return False
        return True

    def _lost_a_life(self, end: int) -> bool:
        tree, discount = self._tree, self._config.discount
        if tree.held is None:
            return False
        paid = sum(reward * discount**step for step, reward in enumerate(tree.held[end]))
        return not math.isclose(paid, tree.reward[end], abs_tol=1e-9)

    def _worth(self, line: Branch) -> float:
        """With the policy's value of the last state, if it has one."""
        return line.gain + line.weight * self.estimate[line.path[-1]]

    def _leading(self) -> list[Branch]:
        alive, ended = merge_transpositions(self._tree, self._own.children())
        layer, late = merge_transpositions(self._tree, self._layer + self._stragglers.children())
        ends = sorted(self._ends + late + ended, key=lambda line: -line.gain)
        furthest = sorted(ends, key=lambda line: -len(line.path))
        return (alive or layer) + list(dict.fromkeys(ends[:1] + furthest[:1]))

    def _rank(self) -> None:
        self.prefix = self._layer[0].path[: shared_length(self._layer) - 1]
        self._picks = self._in_order_of_promise(self._open(self._layer))

    def _in_order_of_promise(self, lines: list[Branch]) -> Iterator[Branch]:
        """Worth plus novelty, less the turns already had.

        A turn counts when its expansions start, as O does, so no choice waits for a result.
        """
        if not lines:
            return
        tree = self._tree
        self._rng.shuffle(lines)
        worths = self._merits(lines)
        nodes = [line.path[-1] for line in lines]
        features = [self.features[node] or b"" for node in nodes]
        turns = [self._turns[node] for node in nodes]
        ranking = LayerRanking(features, worths, turns, self._config.novelty, self._counts)
        self._counts = ranking.counts
        while (place := ranking.take()) is not None:
            self._turns[node := nodes[place]] += 1
            for _ in range(min(CHILDREN_PER_TURN, len(tree.untried[node]))):
                yield lines[place]
            if not tree.untried[node]:
                ranking.retire(place)

    def _merits(self, lines: list[Branch]) -> list[float]:
        """Their worths. But the richest may lead to a known end again, so attempts take turns."""
        worths = [self._worth(line) for line in lines]
        ahead = [end.gain for end in self._ends if len(end.path) > len(lines[0].path)]
        if not (ahead and self.is_recovering):
            return worths
        ways = [worths, [float(line.hits) for line in lines], [0.0] * len(lines)]
        is_loss = min(ahead) < min(worths)
        return ways[(self._failures.repeats - is_loss) % len(ways)]

    def _open(self, lines: list[Branch]) -> list[Branch]:
        return [line for line in lines if self._tree.untried[line.path[-1]]]
