"""The solver: returns that are known exactly, in deterministic problems."""

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import END, Tree


def prove(tree: Tree, path: list[int], config: SearchConfig) -> None:
    """After a complete update, prove what can be proven from the leaf up, and make its V exact.

    A node is proven at an end, when all its actions are, or when one gives its mover
    `max_return`. A child in flight is not proven, so no proof rests on one.
    """
    proven, value = tree.proven, tree.value
    has_news = False
    for node in reversed(path):
        if proven[node] or tree.kind[node] == END or (has_news and _settle(tree, node, config)):
            proven[node], tree.doubt[node], has_news = True, 0.0, True
            value[node] = tree.reward[node] + tree.discount[node] * tree.exact[node]
        else:
            has_news = False


def _settle(tree: Tree, node: int, config: SearchConfig) -> bool:
    """Give the node its exact return, if its proven children decide it."""
    children, sign = tree.children[node], tree.sign[node]
    known = [sign * tree.value[child] for child in children if tree.proven[child]]
    all_known = len(known) == len(children) and not tree.untried[node]
    if all_known or (config.max_return is not None and max(known) >= config.max_return):
        tree.exact[node] = sign * max(known)
        return True
    return False
