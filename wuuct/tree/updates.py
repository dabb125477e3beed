"""The two updates of WU-UCT."""

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import Tree


def incomplete_update(tree: Tree, path: list[int]) -> None:
    """A simulation starts: add 1 to O along its path. No value changes."""
    pending = tree.pending
    for node in path:
        pending[node] += 1


def complete_update(tree: Tree, path: list[int], future: float, config: SearchConfig) -> None:
    """A simulation returns `future`, the return from its last node onwards."""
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


def abandon(tree: Tree, path: list[int]) -> None:
    """A simulation will never return: undo its incomplete update."""
    for node in path:
        tree.pending[node] -= 1
