"""Showing a planner's lines as a tree, which nothing selects from."""

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory
from wuuct.engine.strategy import Simulation, Strategy
from wuuct.tree.backup import Summary
from wuuct.tree.store import RESERVED, ROOT, Tree

MAX_DEPTH = 8
MAX_NODES = 20_000


class LineDisplay:
    def __init__(self, tree: Tree, discount: float) -> None:
        self._tree, self._discount = tree, discount
        self._children: dict[int, dict[Action, int]] = {}

    def finish(
        self,
        strategy: Strategy,
        simulation: Simulation,
        line: Trajectory,
        worth: float,
        is_best: bool,
        count: int | None = None,
    ) -> None:
        """Lengthen its path along the line, by at most one new node, and back the worth up."""
        tree, parent, future, rest = self._tree, ROOT, worth, []
        for made, action in enumerate(line.actions[:MAX_DEPTH]):
            if parent not in self._children:
                self._children[parent] = {tree.action[c]: c for c in tree.children[parent]}
            held = line.held[made] if line.held else ()
            if (node := self._children[parent].get(action)) is None:
                if len(tree) >= MAX_NODES and not (is_best and parent == ROOT):
                    break
                node = self._children[parent][action] = tree.add(parent, RESERVED, action)
                tree.children[parent] += (node,)
                tree.set_decision(
                    node, line.rewards[made], self._discount ** (len(held) or 1), held
                )
                if parent == ROOT and action in (untried := tree.untried[ROOT]):
                    tree.untried[ROOT] = tuple(each for each in untried if each != action)
            rest.append(parent := node)
            future = (future - tree.reward[node]) / tree.discount[node] if self._discount else 0.0
            if not tree.visits[node]:
                break
        strategy.lengthen(simulation, rest)
        strategy.finish(simulation, Summary(count or simulation.size, future, 0.0, future, future))
