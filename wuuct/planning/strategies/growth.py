"""Between tree and workers: the task for a path, and its answer as new nodes."""

from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.tasks.messages import Expansion, Outcome, Rules, Task
from wuuct.tree.selection import next_outcome, select
from wuuct.tree.store import CHANCE, END, RESERVED, STATE, Tree
from wuuct.tree.updates import incomplete_update

MAX_DRAWS_PER_TASK = 16


def task_for(
    tree: Tree,
    path: list[int],
    seed: int,
    rules: Rules,
    simulate_after_expanding: bool,
    samples: int = 0,
) -> Task:
    """Ask for what the path's last node lacks: a state, an outcome of chance, or a return."""
    leaf = path[-1]
    kind = tree.kind[leaf]
    if kind == STATE:
        return Task(*tree.route(path), seed, rules)
    tree.drawing[leaf] += kind == CHANCE
    return Task(
        *tree.route(path[:-1]),
        seed,
        rules,
        simulate=simulate_after_expanding,
        action=tree.action[leaf],
        draws=max(1, min(tree.draws[leaf], MAX_DRAWS_PER_TASK)),
        known=tuple([(tree.key[node], tree.kind[node] == END) for node in tree.children[leaf]]),
        wants_snapshot=not tree.full,
        samples=samples,
    )


def grow(
    tree: Tree, path: list[int], outcome: Outcome, config: SearchConfig, rng: Random, size: int
) -> None:
    """Store what the task found. Past a chance node, `path` gets longer."""
    leaf, expansion = path[-1], outcome.expansion
    if tree.kind[leaf] != CHANCE:
        if expansion is not None:
            _install(tree, leaf, expansion)
        return
    tree.drawing[leaf] -= 1
    for place, reward in outcome.repeats:
        tree.count_draw(leaf, tree.children[leaf][place], reward)
    if expansion is not None:
        rest = [tree.outcome(leaf, expansion.key, ended=not expansion.actions)]
        _install(tree, rest[0], expansion)
        tree.count_draw(leaf, rest[0], expansion.reward)
    else:
        # Every draw met a known outcome, so selection goes on below one.
        rest = select(tree, config, rng, next_outcome(tree, leaf), depth=len(path) // 2)
    incomplete_update(tree, rest, size)
    path += rest


def _install(tree: Tree, node: int, expansion: Expansion) -> None:
    # Of several simulations sent through a node in flight, the first to return describes it.
    if tree.kind[node] == RESERVED:
        tree.describe(node, expansion.actions, expansion.player, expansion.key, expansion.priors)
        tree.reward[node], tree.discount[node] = expansion.reward, expansion.discount
        tree.seed[node] = expansion.seed
        tree.keep_snapshot(node, expansion.snapshot)
