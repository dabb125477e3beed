"""Choosing the path of the next simulation, and the move to play."""

import math
from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.sampling import DRAW
from wuuct.tree.proofs import proof_rank
from wuuct.tree.scores import puct_scores, virtual_loss_scores, wu_uct_scores
from wuuct.tree.store import CHANCE, RESERVED, ROOT, STATE, Tree

MIN_ENDLESS_DEPTH = 32


def select(
    tree: Tree, config: SearchConfig, rng: Random, node: int = ROOT, depth: int = 0
) -> list[int]:
    """The path from `node`, which lies `depth` decisions deep, to where a worker goes on.

    It ends at a reserved node (to expand), a chance node (to draw an outcome of), a state at
    the depth limit (to simulate), or an end or proven node (whose return is known).
    """
    kinds, children, untried = tree.kind, tree.children, tree.untried
    max_depth = depth_limit(tree, config)
    proven, by_prior = tree.proven, config.selection == "puct"
    homes, samples, path = tree.homes, tree.samples, [node]
    while True:
        kind = kinds[node]
        if node in homes:
            tree.share_children(node, homes[node])
        if kind == CHANCE:
            if needs_draw(tree, node, config):
                return path
            node = next_outcome(tree, node)
        elif (
            kind != STATE
            or proven[node]
            or (depth >= max_depth and depth >= (max_depth := extended_limit(tree, config, path)))
        ):
            return path
        else:
            depth += 1
            if samples and untried[node][:1] == (DRAW,):
                node = sampled_child(tree, node, config, rng)
                if tree.action[node] is DRAW:
                    return [*path, node]
            elif by_prior:
                node = puct_child(tree, node, config, rng)
            elif not untried[node]:
                node = best_child(tree, node, config, rng)
            elif node == ROOT or not children[node] or rng.random() < config.expand_probability:
                node = tree.reserve(node)
            else:
                child = best_child(tree, node, config, rng)
                # A new action teaches more than a second rollout from a leaf in flight.
                promising = tree.visits[child] and not proven[child]
                node = child if promising else tree.reserve(node)
        path.append(node)


def depth_limit(tree: Tree, config: SearchConfig) -> float:
    """Where no end is in sight, deeper lines see more rewards, and one would take every visit."""
    if config.max_depth or tree.has_ended:
        return config.max_depth or math.inf
    return max(MIN_ENDLESS_DEPTH, 3 * tree.visits[ROOT].bit_length())


def extended_limit(tree: Tree, config: SearchConfig, path: list[int]) -> float:
    """For a path that has reached `depth_limit`. Unless the user set it, only choices count."""
    if config.max_depth:
        return config.max_depth
    kinds, children, untried = tree.kind, tree.children, tree.untried
    single = [n for n in path if kinds[n] == STATE and len(children[n]) + len(untried[n]) == 1]
    forced = sum([untried[n] != (DRAW,) for n in single]) if tree.samples else len(single)
    return depth_limit(tree, config) + 2 * forced


def best_child(tree: Tree, node: int, config: SearchConfig, rng: Random) -> int:
    """The child with the highest score. Ties are broken at random."""
    children = tree.children[node]
    if len(children) == 1:
        return children[0]
    rule = virtual_loss_scores if config.algorithm == "tree" else wu_uct_scores
    return children[_best_place(tree, node, rule(tree, node, config), rng)]


def sampled_child(tree: Tree, node: int, config: SearchConfig, rng: Random) -> int:
    """Progressive widening. Draws in flight count, as do those that repeated an action."""
    arrivals = tree.visits[node] + tree.pending[node] + 1
    room = min(config.widening * arrivals**config.widening_exponent, config.max_width or math.inf)
    if tree.draws_of(node) < room or not tree.children[node]:
        return tree.start_draw(node)
    children = tree.children[node]
    rule = virtual_loss_scores if config.algorithm == "tree" else wu_uct_scores
    # A child in flight, or a proven one, would teach nothing new.
    scores = [
        -math.inf if tree.proven[child] or tree.kind[child] == RESERVED else score
        for child, score in zip(children, rule(tree, node, config), strict=True)
    ]
    if max(scores) > -math.inf:
        return children[_highest(scores, rng)]
    is_full = len(children) >= (config.max_width or math.inf)
    return best_child(tree, node, config, rng) if is_full else tree.start_draw(node)


def puct_child(tree: Tree, node: int, config: SearchConfig, rng: Random) -> int:
    """PUCT, among the children and the likeliest action not yet tried."""
    children = tree.children[node]
    place = _best_place(tree, node, puct_scores(tree, node, config), rng)
    return children[place] if place < len(children) else tree.reserve(node)


def _best_place(tree: Tree, node: int, scores: list[float], rng: Random) -> int:
    place, children, proven = _highest(scores, rng), tree.children[node], tree.proven
    # A proven child teaches nothing more. It is still taken half the time, or the node's mean
    # would forget that the mover has that choice.
    if (
        place < len(children)
        and proven[children[place]]
        and (node == ROOT or tree.only_proofs_matter or rng.random() < 0.5)
    ):
        for other, child in enumerate(children):
            if proven[child]:
                scores[other] = -math.inf
        return _highest(scores, rng)
    return place


def _highest(scores: list[float], rng: Random) -> int:
    top = max(scores)
    if scores.count(top) == 1:
        return scores.index(top)
    return rng.choice([place for place, score in enumerate(scores) if score == top])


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


def final_child(tree: Tree, config: SearchConfig, rng: Random, grain: int = 0) -> int | None:
    """The root child to play, or None if no simulation has completed.

    Children within `grain` visits of the most visited count as tied with it.
    """
    ranks: dict[int, tuple[float, float]] = {}
    counts = [tree.visits[child] for child in tree.children[ROOT] if not tree.proven[child]]
    enough = max(max(counts, default=0) - grain, 1) if grain else math.inf
    for child in tree.children[ROOT]:
        visits, value = min(tree.visits[child], enough), tree.sign[ROOT] * tree.value[child]
        if visits:
            ranks[child] = (visits, value) if config.final_choice == "visits" else (value, visits)
    sign = tree.sign[ROOT]
    exact = {child: proof_rank(tree, child, sign) for child in ranks if tree.proven[child]}
    likeliest = _top({child: ranks[child] for child in ranks if child not in exact}, rng)
    surest = _top(exact, rng)
    if likeliest is None or surest is None:
        return likeliest or surest
    better = sign * tree.value[surest] > sign * tree.value[likeliest]
    return surest if better or tree.proven[ROOT] else likeliest


def principal_path(tree: Tree, child: int) -> list[int]:
    """From the root through `child`, then by the most visits or a proof, up to the first chance."""
    path = [ROOT, child]
    while tree.kind[node := path[-1]] == STATE:
        if not (
            children := [
                each for each in tree.children[tree.homes.get(node, node)] if tree.visits[each]
            ]
        ):
            break
        if tree.proven[node] and (proofs := [each for each in children if tree.proven[each]]):
            path.append(max(proofs, key=lambda each: proof_rank(tree, each, tree.sign[node])))
        else:
            path.append(max(children, key=tree.visits.__getitem__))
    return path


def _top(ranks: dict[int, tuple[float, float]], rng: Random) -> int | None:
    top = max(ranks.values(), default=None)
    return None if top is None else rng.choice([c for c, rank in ranks.items() if rank == top])
