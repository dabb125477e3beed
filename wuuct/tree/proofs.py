"""The solver: returns that are known exactly, in deterministic problems."""

from collections.abc import Iterable

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import END, ROOT, Tree


def prove(tree: Tree, path: list[int], config: SearchConfig) -> None:
    """After a complete update, prove what can be proven from the leaf up, and make its V exact.

    A node is proven at an end, when all its actions are, or when one gives its mover
    `max_return`. A child in flight is not proven, so no proof rests on one.
    """
    proven, value = tree.proven, tree.value
    has_news = False
    for node in reversed(path):
        if (
            proven[node]
            or tree.kind[node] == END
            or (has_news and _settle(tree, node, config.max_return))
        ):
            proven[node], tree.doubt[node], has_news = True, 0.0, True
            value[node] = tree.reward[node] + tree.discount[node] * tree.exact[node]
        else:
            has_news = False


def settle_root(tree: Tree) -> None:
    """Prove the root if all its actions are proven."""
    if any(map(tree.proven.__getitem__, tree.children[ROOT])) and _settle(tree, ROOT, None):
        tree.proven[ROOT], tree.value[ROOT] = True, tree.exact[ROOT]


def forget_proofs(tree: Tree, nodes: Iterable[int]) -> None:
    for node in nodes:
        if tree.proven[node] and tree.kind[node] != END:
            tree.proven[node] = False
            tree.doubt[node] = (tree.visits[node] + tree.pending[node] or 1) ** -0.5
            tree.value[node] = tree.reward[node] + tree.discount[node] * tree.mean[node]


def proof_rank(tree: Tree, child: int, sign: int) -> tuple[float, float]:
    """Wins sooner and losses later, or a player who is sure to win might never get on with it."""
    value = sign * tree.value[child]
    return value, ((value < 0) - (value > 0)) * tree.proof_moves[child]


def _settle(tree: Tree, node: int, max_return: float | None) -> bool:
    """Give the node its exact return, if its proven children decide it."""
    home = tree.homes.get(node, node)
    children, sign = tree.children[home], tree.sign[node]
    known = [child for child in children if tree.proven[child]]
    best = max(known, key=lambda child: proof_rank(tree, child, sign))
    all_known = len(known) == len(children) and not tree.untried[home]
    if all_known or (max_return is not None and sign * tree.value[best] >= max_return):
        tree.exact[node], tree.proof_moves[node] = tree.value[best], tree.proof_moves[best] + 1
        return True
    return False
