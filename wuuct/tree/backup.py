"""The two updates of WU-UCT. Only the fused loop has a copy of them.

`complete_update` is the general form of the second. One number, and many returns at once, each
have a faster one.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple, TypeAlias

from wuuct.contracts.lines import Return, share_of
from wuuct.tree.store import Tree

_NEVER_STARTED = 1e100
"""As 1 / sqrt(N + O) where both are 0. Infinity would give NaN with no exploration."""


class Summary(NamedTuple):
    """Many returns of one number each."""

    visits: int
    mean: float
    squares: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Summary":
        mean = sum(values) / len(values)
        squares = sum([(value - mean) ** 2 for value in values])
        return cls(len(values), mean, squares, min(values), max(values))

    @classmethod
    def at(cls, tree: Tree, node: int) -> "Summary":
        return cls(
            tree.visits[node], tree.mean[node], tree.squares[node], tree.low[node], tree.high[node]
        )


Returns: TypeAlias = Summary | Sequence[Return]
"""From a path's last node onwards."""


def count_of(returns: Returns) -> int:
    return returns.visits if isinstance(returns, Summary) else len(returns)


def incomplete_update(tree: Tree, path: Sequence[int], simulations: int = 1) -> None:
    """Simulations start, or with a negative number are given up: O changes, and no value does."""
    visits, pending, proven, inv_sqrt = tree.visits, tree.pending, tree.proven, tree.inv_sqrt_visits
    for node in path:
        pending[node] = in_flight = pending[node] + simulations
        if not proven[node]:
            count = visits[node] + in_flight
            inv_sqrt[node] = 1 / sqrt(count) if count else _NEVER_STARTED


def back_up(tree: Tree, path: Sequence[int], returns: Returns, started: int, best: bool) -> Return:
    """The complete update for `started` simulations, which may give any number of returns.

    With `best`, V is the highest return and not the mean. Gives the last return from the root, or
    the highest of a summary.
    """
    if (extra := count_of(returns) - started) != 0:
        incomplete_update(tree, path, extra)
    if tree.passed_over and (count := count_of(returns)):
        for place in reversed(range(1, len(path))):
            if (sure := _better_proof(tree, path[place - 1], path[place])) is not None:
                _update(tree, path[place:], returns, best)
                path, returns = path[:place], [sure] * count
    return _update(tree, path, returns, best)


def _better_proof(tree: Tree, node: int, child: int) -> Return | None:
    """The mover would not play a child that was visited only to prove it, so `node` gets this."""
    if (other := tree.passed_over.get(node)) is None or not tree.proven[other]:
        return None
    if tree.sign(node) * (tree.value[other] - tree.value[child]) <= 0:
        return None
    return tree.values[other] if tree.players else tree.value[other]


def _update(tree: Tree, path: Sequence[int], returns: Returns, best: bool) -> Return:
    if isinstance(returns, Summary):
        return merged_update(tree, path, returns, best) if returns.visits else None
    future = None
    for each in returns:
        if tree.players:
            future = complete_update(tree, path, each)
        else:
            future = scalar_update(tree, path, each, best)
    return future


def complete_update(tree: Tree, path: Sequence[int], future: Return) -> Return:
    """One simulation moves from O to N, with a return for each player, as in max^n."""
    for node in reversed(path):
        tree.pending[node] -= 1
        tree.visits[node] = count = tree.visits[node] + 1
        own = share_of(future, tree.mover[node])
        deviation = own - tree.mean[node]
        tree.mean[node] += deviation / count
        tree.squares[node] += deviation * (own - tree.mean[node])
        tree.low[node], tree.high[node] = min(tree.low[node], own), max(tree.high[node], own)
        tree.means[node] += (future - tree.means[node]) / count
        set_value(tree, node, tree.exact[node] if tree.proven[node] else tree.means[node])
        future = tree.reward[node] + tree.discount[node] * future
    return future


def scalar_update(tree: Tree, path: Sequence[int], future: float, best: bool) -> float:
    """The same for one number."""
    visits, pending, value, proven = tree.visits, tree.pending, tree.value, tree.proven
    means, squares, low, high = tree.mean, tree.squares, tree.low, tree.high
    rewards, discounts, summary = tree.reward, tree.discount, tree.high if best else tree.mean
    for node in reversed(path):
        pending[node] -= 1
        visits[node] = count = visits[node] + 1
        deviation = future - (mean := means[node])
        means[node] = mean = mean + deviation / count
        squares[node] += deviation * (future - mean)
        if future < low[node]:
            low[node] = future
        if future > high[node]:
            high[node] = future
        reward, discount = rewards[node], discounts[node]
        if not proven[node]:
            value[node] = reward + discount * summary[node]
        future = reward + discount * future
    return future


def merged_update(tree: Tree, path: Sequence[int], summary: Summary, best: bool) -> float:
    """As one `scalar_update` for each return of the summary."""
    added, mean, squares, low, high = summary
    for node in reversed(path):
        before = tree.visits[node]
        tree.visits[node] = count = before + added
        tree.pending[node] -= added
        deviation = mean - tree.mean[node]
        tree.mean[node] += deviation * added / count
        tree.squares[node] += squares + deviation * deviation * before * added / count
        tree.low[node], tree.high[node] = min(tree.low[node], low), max(tree.high[node], high)
        if not tree.proven[node]:
            set_value(tree, node, tree.high[node] if best else tree.mean[node])
        reward, discount = tree.reward[node], tree.discount[node]
        mean, low, high = [reward + discount * each for each in (mean, low, high)]
        squares *= discount * discount
    return high


def mean_return(tree: Tree, node: int) -> Return:
    return tree.means[node] if tree.players else tree.mean[node]


def set_value(tree: Tree, node: int, future: Return) -> None:
    """Set V from the return that is expected from the node onwards."""
    value = tree.reward[node] + tree.discount[node] * future
    if tree.players:
        tree.values[node], value = value, share_of(value, tree.chooser[node])
    tree.value[node] = value
