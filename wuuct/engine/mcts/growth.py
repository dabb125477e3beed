"""Between tree and workers: what a path's leaf lacks, and a worker's answer as new nodes."""

from wuuct.contracts.sampling import DRAW
from wuuct.engine.budget import Budget
from wuuct.tasks.evaluators import Evaluation, Expansion, Leaf
from wuuct.tasks.problem import Route
from wuuct.tree.backup import incomplete_update
from wuuct.tree.selection import next_outcome
from wuuct.tree.store import CHANCE, RESERVED, STATE, Tree

MAX_DRAWS_PER_TASK = 16


def leaf_for(tree: Tree, path: list[int], budget: Budget) -> Leaf:
    """It lacks an action, a state, an outcome of chance, or only a return."""
    node = path[-1]
    if (kind := tree.kind[node]) == STATE:
        return Leaf(Route(*tree.route(path)))
    route, action = Route(*tree.route(path[:-1])), tree.action[node]
    if kind != CHANCE or action is DRAW:
        return Leaf(route, action, 1, (), not tree.full)
    tree.drawing[node] += 1
    # Where new outcomes have become rare, one task tries several times.
    draws = int(max(1, min(tree.draws[node], MAX_DRAWS_PER_TASK, budget.steps_for_a_task() / 2)))
    known = tuple(map(tree.as_outcome, tree.children[node]))
    return Leaf(route, action, draws, known, not tree.full)


def drop_draw(tree: Tree, path: list[int]) -> None:
    """The path's task is back. If it was to draw an action or outcome, it no longer is."""
    if tree.action[node := path[-1]] is DRAW:
        tree.drawing[tree.owner(path[-2])] -= 1
    elif tree.kind[node] == CHANCE and tree.drawing[node]:
        tree.drawing[node] -= 1


def grow(tree: Tree, path: list[int], evaluation: Evaluation, size: int) -> int | None:
    """Store what the task found. Gives the node with which the path goes on, if it does."""
    node, expansion = path[-1], evaluation.expansion
    drop_draw(tree, path)
    if evaluation.drawn:
        parent = tree.owner(path[-2])
        if (sibling := tree.child_for(parent, *evaluation.drawn)) is not None:
            incomplete_update(tree, [path.pop()], -size)
            tree.discarded += 1
            return sibling
        (tree.action[node],) = evaluation.drawn
        tree.children[parent] += (node,)
        return None
    if tree.kind[node] != CHANCE or not (expansion or evaluation.repeats):
        if expansion is not None:
            _describe(tree, node, expansion)
        return None
    for place, reward in evaluation.repeats:
        tree.count_draw(node, tree.children[node][place], reward)
    if expansion is None:
        return next_outcome(tree, node)
    outcome = tree.outcome(node, expansion.key, not expansion.actions, len(expansion.held))
    _describe(tree, outcome, expansion)
    tree.count_draw(node, outcome, expansion.reward)
    return outcome


def _describe(tree: Tree, node: int, new: Expansion) -> None:
    # Of several simulations sent through a node in flight, the first to return describes it.
    if tree.kind[node] == RESERVED:
        tree.describe(node, new.actions, new.mover, new.key, new.priors)
        tree.set_decision(node, new.reward, new.discount, new.held)
        tree.seed[node] = new.seed
        tree.keep_snapshot(node, new.snapshot)
