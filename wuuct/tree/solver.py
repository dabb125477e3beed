"""Returns that are known exactly, where there is no chance (MCTS-Solver, Winands et al., 2008)."""

from collections.abc import Iterable, Sequence

from wuuct.contracts.lines import Return, is_tie
from wuuct.tree.backup import incomplete_update, mean_return, set_value
from wuuct.tree.store import END, ROOT, Tree


def prove(tree: Tree, path: Sequence[int], max_return: float | None) -> None:
    """After a complete update, prove what can be proven from the leaf up.

    A node is proven at an end, when all its actions are, or when one gives its mover
    `max_return`. A child in flight is not proven, so no proof rests on one.
    """
    for node in reversed(path):
        if not (tree.is_known(node) or _settle(tree, node, max_return)):
            return
        set_proven(tree, node, tree.exact[node])


def set_proven(tree: Tree, node: int, exact: Return) -> None:
    tree.proven[node], tree.exact[node], tree.inv_sqrt_visits[node] = True, exact, 0.0
    set_value(tree, node, exact)


def forget_proofs(tree: Tree, nodes: Iterable[int]) -> None:
    for node in nodes:
        if tree.proven[node] and tree.kind[node] != END:
            tree.proven[node] = False
            incomplete_update(tree, [node], 0)
            set_value(tree, node, mean_return(tree, node))


def proof_rank(tree: Tree, child: int, sign: int) -> tuple[float, float]:
    """Wins sooner and losses later, or a player who is sure to win might never get on with it."""
    value = sign * tree.value[child]
    return value, ((value < 0) - (value > 0)) * tree.proof_moves[child]


def _settle(tree: Tree, node: int, max_return: float | None) -> bool:
    """Give the node its exact return, if its proven children decide it."""
    children = tree.children[owner := tree.owner(node)]
    if not children or not (known := [child for child in children if tree.proven[child]]):
        return False
    sign = tree.sign(node)
    best = max(known, key=lambda child: proof_rank(tree, child, sign))
    # Where each has a reward, the mover's best leaves the others' returns open.
    may_stop = max_return is not None and (node == ROOT or not tree.players)
    is_enough = may_stop and sign * tree.value[best] >= (max_return or 0.0)
    if not is_enough and (len(known) < len(children) or tree.untried[owner]):
        return False
    tree.proof_moves[node] = tree.proof_moves[best] + 1
    if not tree.players:
        tree.exact[node] = tree.value[best]
        return True
    # A mover who is indifferent may pick any of these.
    ties = [tree.values[child] for child in known if is_tie(tree.value[child], tree.value[best])]
    tree.exact[node] = ties[0] if ties.count(ties[0]) == len(ties) else sum(ties) / len(ties)
    return True
