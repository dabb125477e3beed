"""The two updates of WU-UCT."""

import math
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import Tree


def incomplete_update(tree: Tree, path: list[int], simulations: int = 1) -> None:
    """A simulation starts: add 1 to O along its path. No value changes."""
    visits, pending, doubt = tree.visits, tree.pending, tree.doubt
    for node in path:
        pending[node] = count = pending[node] + simulations
        doubt[node] = (visits[node] + count) ** -0.5
    if tree.proven[node]:
        doubt[node] = 0.0


def complete_update(tree: Tree, path: list[int], future: float, config: SearchConfig) -> float:
    """A simulation returns `future`, the return from its last node onwards. Gives the root's."""
    visits, pending, value = tree.visits, tree.pending, tree.value
    means, squares, low, high = tree.mean, tree.squares, tree.low, tree.high
    rewards, discounts = tree.reward, tree.discount
    summary = high if config.backup == "best" else means
    for node in reversed(path):
        pending[node] -= 1
        visits[node] = count = visits[node] + 1
        deviation = future - means[node]
        means[node] = mean = means[node] + deviation / count
        squares[node] += deviation * (future - mean)
        if future < low[node]:
            low[node] = future
        if future > high[node]:
            high[node] = future
        reward, discount = rewards[node], discounts[node]
        value[node] = reward + discount * summary[node]
        future = reward + discount * future
    return future


class Returns(NamedTuple):
    """Several returns, summed up."""

    visits: int
    mean: float
    squares: float
    low: float
    high: float

    @classmethod
    def of(cls, values: list[float]) -> "Returns":
        mean = sum(values) / len(values)
        squares = sum([(value - mean) ** 2 for value in values])
        return cls(len(values), mean, squares, min(values), max(values))

    @classmethod
    def none(cls) -> "Returns":
        return cls(0, 0.0, 0.0, math.inf, -math.inf)

    @classmethod
    def at(cls, tree: Tree, node: int) -> "Returns":
        columns: Any = (tree.visits, tree.mean, tree.squares, tree.low, tree.high)
        return cls(*(column[node] for column in columns))


def merged_update(
    tree: Tree, path: list[int], returns: Returns, started: int, config: SearchConfig
) -> float:
    """As one complete update for each of `returns`, which answer `started` simulations.

    Gives the best of them from the root.
    """
    visits, pending, means, proven = tree.visits, tree.pending, tree.mean, tree.proven
    summary = tree.high if config.backup == "best" else means
    added, mean, squares, low, high = returns
    if not added:
        abandon(tree, path, started)
        return high
    for node in reversed(path):
        before = visits[node]
        visits[node] = count = before + added
        pending[node] -= started
        if added != started and not proven[node]:
            tree.doubt[node] = (count + pending[node]) ** -0.5
        deviation = mean - means[node]
        means[node] += deviation * added / count
        tree.squares[node] += squares + deviation * deviation * before * added / count
        if low < tree.low[node]:
            tree.low[node] = low
        if high > tree.high[node]:
            tree.high[node] = high
        reward, discount = tree.reward[node], tree.discount[node]
        tree.value[node] = reward + discount * summary[node]
        mean, low, high = (
            reward + discount * mean,
            reward + discount * low,
            reward + discount * high,
        )
        squares *= discount * discount
    return high


def abandon(tree: Tree, path: list[int], simulations: int = 1) -> None:
    """A simulation will never return: undo its incomplete update."""
    for node in path:
        tree.pending[node] -= simulations
        if not tree.proven[node] and (count := tree.visits[node] + tree.pending[node]):
            tree.doubt[node] = count**-0.5
