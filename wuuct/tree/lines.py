"""Lines through the tree, and the record of the best that one player's search has played."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from heapq import nlargest
from itertools import count
from operator import attrgetter
from typing import Any, NamedTuple, Self

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.contracts.results import MAX_TOP
from wuuct.contracts.sampling import are_drawn
from wuuct.tree.reuse import along
from wuuct.tree.solver import proof_rank
from wuuct.tree.store import END, ROOT, STATE, Tree

_SURELY_KEPT = 10
_NEGLIGIBLE_WEIGHT = 1e-4
_WORTH = attrgetter("worth")


def line_along(tree: Tree, path: Sequence[int], with_states: bool) -> Trajectory:
    """The decisions of a path from the root, which meets no chance."""
    nodes = path[1:]
    return Trajectory(
        tuple([tree.action[node] for node in nodes]),
        tuple([tree.reward[node] for node in nodes]),
        tree.kind[path[-1]] == END,
        () if tree.held is None else tuple([tree.held[node] for node in nodes]),
        tuple([tree.snapshot[node] for node in nodes]) if with_states else (),
        () if (key := tree.key[path[-1]]) is None else (key,),
    )


def principal_variation(tree: Tree, child: int) -> list[int]:
    """From the root through `child`, then by a proof or the most visits, up to the first chance."""
    path = [ROOT, child]
    while tree.kind[node := path[-1]] == STATE:
        children = [each for each in tree.children[tree.owner(node)] if tree.visits[each]]
        if tree.proven[node] and (proofs := [each for each in children if tree.proven[each]]):
            path.append(max(proofs, key=lambda each: proof_rank(tree, each, tree.sign(node))))
        elif children:
            path.append(max(children, key=tree.visits.__getitem__))
        else:
            break
    return path


def stands(tree: Tree, line: Trajectory) -> bool:
    """An unfinished line's estimate does not, once the tree knows better what follows."""
    path = along(tree, line.actions)
    if any(tree.proven[node] for node in path):
        return False
    last = tree.owner(path[-1])
    untried = tree.untried[last]
    is_covered = len(path) > len(line.actions) and (not untried or are_drawn(untried))
    return not (is_covered and any(tree.visits[child] for child in tree.children[last]))


class Scored(NamedTuple):
    line: Trajectory
    worth: float
    """Its return. Where the line is unfinished, with an estimate of what follows."""
    leaf_value: float | None = None
    """The policy's, of an unfinished line's last state."""
    is_proven: bool = False
    """The solver knows what follows, though the line does not show it."""

    @property
    def is_exact(self) -> bool:
        return self.line.whole or self.is_proven


class TopLines:
    """The best line to each end state, for `SearchResult.top`."""

    def __init__(self, bar: float = -math.inf) -> None:
        self.bar = bar
        """A line that is worth no more does not repay the key of its end."""
        self.by_end: dict[Hashable, Scored] = {}
        self._floor = -math.inf
        self._worths: list[float] = []  # The highest, each once. Many lines may share one end.

    def wants(self, end: Hashable, worth: float, whole: bool) -> bool:
        """A key that leaves out the time may be the same before the end and at it."""
        if (known := self.by_end.get(end)) is None:
            return bool(end) and worth > self._floor
        return (whole, worth) > (known.line.whole, known.worth)

    def offer(self, entry: Scored) -> None:
        by_end = self.by_end
        if self.wants(entry.line.end, entry.worth, entry.line.whole):
            by_end[entry.line.end] = entry
            if len(by_end) > 2 * MAX_TOP:
                kept = nlargest(MAX_TOP, by_end.values(), _WORTH)
                self.by_end, self._floor = {each.line.end: each for each in kept}, kept[-1].worth
        if entry.worth > self.bar:
            self._worths = sorted({*self._worths, entry.worth})[-_SURELY_KEPT:]
            for worths in (self._worths, sorted(map(_WORTH, by_end.values()))):
                if len(worths) >= _SURELY_KEPT:
                    self.bar = max(self.bar, worths[-_SURELY_KEPT])


def needed_after(least: float, reward: float, discount: float) -> float:
    """The return that must follow a decision, for `least` in all. It errs low, for rounding."""
    return (least - reward - 1e-12 * abs(least)) / discount if discount else -math.inf


def offer_states(top: TopLines, tree: Tree, stops_from: float, with_states: bool) -> None:
    """The tree's ends, and its other states from a depth on, each with its line."""
    layer = [(ROOT, 0.0, 1.0, ())]  # Each with its path, as nested pairs from the last node back.
    for depth in count(1):
        richest: dict[int, tuple[int, float, float, Any]] = {}
        for parent, before, discount, way in layer:
            for node in filter(tree.visits.__getitem__, tree.children[parent]):
                gain, weight = before + discount * tree.reward[node], discount * tree.discount[node]
                # Of the paths that share a state's children, only one need go on.
                if (owner := tree.owner(node)) not in richest or gain > richest[owner][1]:
                    richest[owner] = node, gain, weight, (node, way)
        if not (layer := list(richest.values())):
            return
        for node, gain, weight, way in layer:
            if tree.key[node] is not None and (tree.kind[node] == END or depth >= stops_from):
                # After more visits, the mean is that of lines below, which may have been dropped.
                worth = gain + (weight * tree.mean[node] if tree.visits[node] == 1 else 0.0)
                if top.wants((tree.key[node],), worth, tree.kind[node] == END):
                    top.offer(Scored(line_along(tree, _unnested(way), with_states), worth))


def _unnested(way: Any) -> list[int]:
    path = []
    while way:
        node, way = way
        path.append(node)
    return [ROOT, *reversed(path)]


class BestLines:
    """The best whole line and the best unfinished one. A subclass may rank them otherwise.

    The two are kept apart, since an estimate that beats a real return may later prove false.
    """

    def __init__(self, discount: float, by_first_action: bool = False) -> None:
        self.discount = discount
        self._by_first_action = by_first_action
        self.exact: dict[Action, Scored] = {}
        self.unfinished: dict[Action, Scored] = {}
        """Both by first action, or else under None."""
        self._is_promised = False
        self._has_costs = False
        self._worst_ending = 0.0

    def copy(self, stands: Callable[[Trajectory], bool]) -> Self:
        """With only those unfinished lines whose estimate stands."""
        other = copy.copy(self)
        other.exact = dict(self.exact)
        other.unfinished = {a: entry for a, entry in self.unfinished.items() if stands(entry.line)}
        return other

    def promise(self, entry: Scored) -> None:
        """An earlier move returned this line. If it is whole, the episode must return no less."""
        self._is_promised = self._is_promised or entry.line.whole
        self.offer(entry)

    def worth_to_match(self, first: Action, whole: bool) -> float:
        """Most lines lose, and need not even be put together."""
        known = (self.exact if whole else self.unfinished).get(first)
        return -math.inf if known is None else known.worth

    def note_rewards(self, line: Trajectory) -> None:
        """They show what could still go wrong with an unfinished line."""
        if not self._has_costs:
            self._has_costs = min(line.rewards[: len(line.rewards) - line.whole], default=0) < 0
        if line.whole:
            self._worst_ending = min(self._worst_ending, line.rewards[-1])

    def offer(self, entry: Scored) -> None:
        self.note_rewards(line := entry.line)
        slots = self.exact if entry.is_exact else self.unfinished
        first = line.actions[0] if self._by_first_action else None
        if first not in slots or self.replaces(entry, slots[first]):
            slots[first] = entry

    def best(self, first: Sequence[Action] = ()) -> Scored | None:
        """Of all, or of those that start with the one action in `first`."""
        if self._by_first_action and not first:
            exact, unfinished = self._leader(self.exact), self._leader(self.unfinished)
        else:
            key = first[0] if first else None
            exact, unfinished = self.exact.get(key), self.unfinished.get(key)
        if exact is None or unfinished is None:
            return exact or unfinished
        is_better = self._keeps_promise(unfinished, exact) and self.prefers_unfinished(
            unfinished, exact
        )
        return unfinished if is_better else exact

    def replaces(self, new: Scored, old: Scored) -> bool:
        """Both are exact, or neither is. Of equals, one that ends, and that gains sooner."""
        if not is_tie(new.worth, old.worth):
            return new.worth > old.worth
        if new.line.whole != old.line.whole:
            return new.line.whole
        return new.line.whole and new.worth > 0 and new.line.steps < old.line.steps

    def prefers_unfinished(self, unfinished: Scored, exact: Scored) -> bool:
        """Is more to be expected of the unfinished line?"""
        outlasts = unfinished.line.steps > exact.line.steps
        return unfinished.worth > exact.worth and (outlasts or not self._is_promised)

    def _outruns_the_discount(self, line: Trajectory) -> bool:
        """Nothing that follows could matter."""
        return bool(self.discount**line.steps < _NEGLIGIBLE_WEIGHT)

    def _leader(self, slots: dict[Action, Scored]) -> Scored | None:
        leader = None
        for entry in slots.values():
            if leader is None or self.replaces(entry, leader):
                leader = entry
        return leader

    def _keeps_promise(self, unfinished: Scored, exact: Scored) -> bool:
        """Only what is in hand counts, against the worst ending known."""
        if not self._is_promised or self._outruns_the_discount(unfinished.line):
            return True
        sure = unfinished.line.discounted(self.discount) + self._worst_ending
        return not self._has_costs and sure >= exact.worth
