"""The rules that score a node's children, for the player who moves there.

A child in flight has no V yet, and counts as average. A proven child has nothing left to explore.
"""

from math import log, sqrt

from wuuct.contracts.config import SearchConfig
from wuuct.tree.store import Tree


def wu_uct_scores(tree: Tree, node: int, config: SearchConfig) -> list[float]:
    """V + β · sqrt(2 · ln(N + O of the parent) / (N + O)). With no O, that is UCT."""
    visits, value, inv_sqrt = tree.visits, tree.value, tree.inv_sqrt_visits
    sign, average = tree.sign(node), tree.mean[node]
    started = visits[node] + tree.pending[node]
    bonus = exploration_weight(tree, node, config) * sqrt(2 * log(started or 1))
    return [
        sign * (value[child] if visits[child] else average) + bonus * inv_sqrt[child]
        for child in tree.children[node]
    ]


def virtual_loss_scores(tree: Tree, node: int, config: SearchConfig) -> list[float]:
    """TreeP: simulations in flight lower V, and the exploration term does not see them."""
    bonus = exploration_weight(tree, node, config) * sqrt(2 * log(tree.visits[node] or 1))
    return [
        _value(tree, node, child, config)
        + (0.0 if tree.proven[child] else bonus * (1 / sqrt(tree.visits[child] or 1)))
        for child in tree.children[node]
    ]


def puct_scores(tree: Tree, node: int, config: SearchConfig) -> list[float]:
    """V + 2β · P · sqrt(N + O of the parent) / (1 + N + O); last, the next untried action's."""
    visits, pending, priors = tree.visits, tree.pending, tree.priors[node]
    children, untried = tree.children[node], tree.untried[node]
    action, value, proven = tree.action, tree.value, tree.proven
    sign, average, even = tree.sign(node), tree.mean[node], 1 / (len(children) + len(untried))
    sees_pending = config.algorithm != "tree"
    started = visits[node] + sees_pending * pending[node]
    bonus = 2 * exploration_weight(tree, node, config) * sqrt(started or 1)
    scores = []
    for child in children:
        prior = 0.0 if proven[child] else priors[action[child]] if priors else even
        if not sees_pending:
            scores.append(_value(tree, node, child, config) + bonus * prior / (1 + visits[child]))
        elif count := visits[child]:
            scores.append(sign * value[child] + bonus * prior / (1 + count + pending[child]))
        else:
            scores.append(sign * average + bonus * prior / (1 + pending[child]))
    if untried:
        scores.append(sign * average + bonus * (priors[untried[0]] if priors else even))
    return scores


def _value(tree: Tree, node: int, child: int, config: SearchConfig) -> float:
    """TreeP's V − r, or with pseudo-counts (N·V − r) / (N + n).

    Both r and n count once for each simulation in flight. The stored V never changes, so there
    is nothing for back-up to restore.
    """
    visits = tree.visits[child]
    value = tree.sign(node) * (tree.value[child] if visits else tree.mean[node])
    in_flight, visits = tree.pending[child], visits or 1
    loss = in_flight * config.virtual_loss
    if not config.virtual_visits:
        return value - loss
    return (visits * value - loss) / (visits + in_flight * config.virtual_visits)


def exploration_weight(tree: Tree, node: int, config: SearchConfig) -> float:
    """β, in the unit of the returns seen at the node."""
    spread = tree.high[node] - tree.low[node]
    if spread <= 0:
        # Nothing tells the children apart yet, so any weight that survives rounding will do.
        return config.exploration * (abs(tree.mean[node]) or 1.0)
    if config.exploration_scale == "std":
        spread = sqrt(tree.squares[node] / tree.visits[node])
    return config.exploration * spread
