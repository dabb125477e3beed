"""Showing the portfolio's lines as a tree, which nothing selects from."""

from wuuct.planning.strategies.portfolio.standings import Entry
from wuuct.tree.store import RESERVED, ROOT, Tree
from wuuct.tree.updates import incomplete_update

MAX_DEPTH = 8
MAX_NODES = 20_000


def record(
    tree: Tree, path: list[int], entry: Entry, discount: float, in_full: bool = True
) -> float:
    """Lengthen `path` along the line, by at most one new node. Gives the return from its end."""
    node, future, rest = ROOT, entry.worth, []
    shown = entry.line.actions[: MAX_DEPTH if in_full else 1]
    for action, reward in zip(shown, entry.line.rewards, strict=False):
        parent = node
        for node in tree.children[parent]:
            if tree.action[node] == action:
                break
        else:
            if parent != ROOT and len(tree) >= MAX_NODES:
                break
            node = tree.add(RESERVED, action)
            tree.children[parent] += (node,)
            tree.reward[node], tree.discount[node] = reward, discount
            if parent == ROOT:
                tree.untried[ROOT] = tuple(each for each in tree.untried[ROOT] if each != action)
        rest.append(node)
        future = (future - reward) / discount if discount else 0.0
        if not tree.visits[node]:
            break
    incomplete_update(tree, rest)
    path += rest
    return future
