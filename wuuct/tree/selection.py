"""Choosing the path of the next simulation, and the move to play."""

import math
from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.tree.baselines import with_virtual_loss
from wuuct.tree.store import CHANCE, ROOT, STATE, Tree


def select(
    tree: Tree, config: SearchConfig, rng: Random, node: int = ROOT, depth: int = 0
) -> list[int]:
    """The path from `node`, which lies `depth` decisions deep, to where a worker goes on.

    It ends at a reserved node (to expand), a chance node (to draw an outcome of), a state at
    the depth limit (to simulate) or an end.
    """
    kinds, children, untried = tree.kind, tree.children, tree.untried
    max_depth = config.max_depth or math.inf
    path = [node]
    while True:
        kind = kinds[node]
        if kind == CHANCE:
            if needs_draw(tree, node, config):
                return path
            node = next_outcome(tree, node)
        elif kind != STATE or depth >= max_depth:
            return path
        else:
            depth += 1
            if not untried[node]:
                node = best_child(tree, node, config, rng)
            elif node == ROOT or not children[node] or rng.random() < config.expand_probability:
                node = tree.reserve(node)
            else:
                child = best_child(tree, node, config, rng)
                # A new action teaches more than a second rollout from a leaf in flight.
                node = child if tree.visits[child] else tree.reserve(node)
        path.append(node)


def best_child(tree: Tree, node: int, config: SearchConfig, rng: Random) -> int:
    """The child with the highest score. Ties are broken at random."""
    children = tree.children[node]
    if len(children) == 1:
        return children[0]
    rule = virtual_loss_scores if config.algorithm == "tree" else wu_uct_scores
    scores = rule(tree, node, config)
    top = max(scores)
    if scores.count(top) == 1:
        return children[scores.index(top)]
    return rng.choice([child for child, s in zip(children, scores, strict=True) if s == top])


def wu_uct_scores(tree: Tree, node: int, config: SearchConfig) -> list[float]:
    """V + β · sqrt(2 · ln(N + O of the parent) / (N + O)). With no O, that is UCT."""
    visits, pending, value = tree.visits, tree.pending, tree.value
    sign, average = tree.sign[node], tree.mean[node]
    bonus = exploration_weight(tree, node, config) * math.sqrt(
        2 * math.log(visits[node] + pending[node])
    )
    # A child in flight has no V yet: it counts as average.
    return [
        sign * (value[child] if visits[child] else average)
        + bonus / math.sqrt(visits[child] + pending[child])
        for child in tree.children[node]
    ]


def virtual_loss_scores(tree: Tree, node: int, config: SearchConfig) -> list[float]:
    """TreeP: simulations in flight lower V, and the exploration term does not see them."""
    visits = tree.visits
    bonus = exploration_weight(tree, node, config) * math.sqrt(2 * math.log(visits[node] or 1))
    scores = []
    for child in tree.children[node]:
        # A child in flight counts as one average visit.
        count = visits[child] or 1
        value = tree.sign[node] * (tree.value[child] if visits[child] else tree.mean[node])
        lowered = with_virtual_loss(value, count, tree.pending[child], config)
        scores.append(lowered + bonus / math.sqrt(count))
    return scores


def exploration_weight(tree: Tree, node: int, config: SearchConfig) -> float:
    """β, in the unit of the returns seen at the node."""
    spread = tree.high[node] - tree.low[node]
    if spread <= 0:
        # Nothing tells the children apart yet, so any weight that survives rounding will do.
        return config.exploration * (abs(tree.mean[node]) or 1.0)
    if config.exploration_scale == "std":
        spread = math.sqrt(tree.squares[node] / tree.visits[node])
    return config.exploration * spread


def needs_draw(tree: Tree, chance: int, config: SearchConfig) -> bool:
    """Progressive widening. Draws in flight count as new outcomes."""
    outcomes = len(tree.children[chance])
    if not outcomes:
        return True
    arrivals = tree.visits[chance] + tree.pending[chance] + 1
    drawing = tree.drawing[chance]
    room: float = config.widening * arrivals**config.widening_exponent
    return tree.draws[chance] + drawing < arrivals and outcomes + drawing < room


def next_outcome(tree: Tree, chance: int) -> int:
    """The outcome whose N + O lags furthest behind its share of the draws."""
    draws, visits, pending = tree.draws, tree.visits, tree.pending
    return max(
        tree.children[chance],
        key=lambda child: draws[child] / (visits[child] + pending[child] + 0.5),
    )


def final_child(tree: Tree, config: SearchConfig, rng: Random) -> int | None:
    """The root child to play, or None if no simulation has completed."""
    ranks: dict[int, tuple[float, float]] = {}
    for child in tree.children[ROOT]:
        visits, value = tree.visits[child], tree.sign[ROOT] * tree.value[child]
        if visits:
            ranks[child] = (visits, value) if config.final_choice == "visits" else (value, visits)
    if not ranks:
        return None
    top = max(ranks.values())
    return rng.choice([child for child, rank in ranks.items() if rank == top])
