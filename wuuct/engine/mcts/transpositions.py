"""`transpositions=True`: nodes that reach one state after as many steps share their children."""

from array import array

from wuuct.engine.mcts.strategy import MCTS, Extension
from wuuct.engine.strategy import Simulation
from wuuct.tasks.evaluators import Evaluation
from wuuct.tree.reuse import actions_at
from wuuct.tree.store import ROOT, STATE, Tree
from wuuct.tree.transpositions import TranspositionTable, share_children


class Transpositions(Extension):
    def __init__(self, tree: Tree) -> None:
        self._depth = tree.own_column("depth", array("q", [0]))  # From the first search's root.
        self._table = TranspositionTable[int]()
        for node in range(1, len(tree)):
            if self._depth[node] and node not in tree.transposition_of:
                self._table.enter(self._depth[node], tree.key[node], node)

    def observe(self, mcts: MCTS, simulation: Simulation, evaluation: Evaluation) -> None:
        tree, path = mcts.tree, simulation.path
        node = path[-1]
        if evaluation.expansion is None or tree.kind[node] != STATE:
            return
        if self._depth[node] or tree.children[node] or tree.draws_of(node):
            return
        steps = len(path) - 1 if tree.held is None else sum(len(tree.held[n]) for n in path)
        self._depth[node] = depth = self._depth[ROOT] + steps
        owner = self._table.enter(depth, tree.key[node], node)
        is_alike = owner is not None and tree.mover[node] == tree.mover[owner]
        if owner is not None and is_alike and actions_at(tree, node) == actions_at(tree, owner):
            share_children(tree, node, owner)
