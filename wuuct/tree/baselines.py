"""The rules of the paper's baselines, where they differ from WU-UCT's."""

from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import Tree


def with_virtual_loss(value: float, visits: int, in_flight: int, config: SearchConfig) -> float:
    """TreeP's V, for the mover: V − r, or with pseudo-counts (N·V − r) / (N + n).

    Both r and n count once for each simulation in flight. The stored V never changes, so there
    is nothing for back-up to restore.
    """
    loss = in_flight * config.virtual_loss
    if not config.virtual_visits:
        return value - loss
    return (visits * value - loss) / (visits + in_flight * config.virtual_visits)


class Returns(NamedTuple):
    """What RootP gathers from a subtree."""

    visits: int
    mean: float
    high: float


def returns_through(tree: Tree, node: int) -> Returns:
    return Returns(tree.visits[node], tree.mean[node], tree.high[node])


def gather(tree: Tree, path: list[int], returns: Returns, config: SearchConfig) -> None:
    """Add a subtree's returns, which include its first reward, to the nodes above it."""
    for node in path if returns.visits else ():
        tree.visits[node] += returns.visits
        tree.mean[node] += (returns.mean - tree.mean[node]) * returns.visits / tree.visits[node]
        tree.high[node] = max(tree.high[node], returns.high)
        tree.value[node] = tree.high[node] if config.backup == "best" else tree.mean[node]
