"""Descent where each player has a reward, and maximises their own return.

A node's V is that of the one who moved into it, and its spread that of the one who moves there.
So selection is the same as for one player.
"""

from array import array
from typing import Any

from wuuct.contracts.lines import added_in_order
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.general.descent import GeneralDescent
from wuuct.planning.tally import Choice
from wuuct.tasks.messages import Outcome
from wuuct.tasks.rewards import share_of
from wuuct.tree.proofs import proof_rank
from wuuct.tree.store import CHANCE, END, RESERVED, ROOT, STATE
from wuuct.tree.updates import Returns
from wuuct.tree.view import VALUES


class Players(GeneralDescent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        tree, none = self.tree, list[Any]([0.0])
        self._movers = tree.own_column("mover", array("h", [0]))
        self._rewards = tree.own_column("rewards", none)  # Of the step into the node.
        self._futures = tree.own_column("futures", none)  # The sum of the returns from it onwards.
        self._exacts = tree.own_column("exacts", none)
        self._values = tree.own_column(VALUES, none)
        self._movers[ROOT], self._rewards[ROOT] = tree.root_player, 0.0
        self._set_value(ROOT, ROOT)
        self.varied = True

    def known_return(self, simulation: Simulation) -> Any:
        self.answer = None
        return self._exacts[simulation.path[-1]]

    def take_in(self, simulation: Simulation, outcome: Outcome) -> Any:
        tree, path, expansion = self.tree, simulation.path, outcome.expansion
        leaf, drawn = path[-1], [(tree.children[path[-1]][at], r) for at, r in outcome.repeats]
        is_chance, is_new = tree.kind[leaf] == CHANCE, tree.kind[leaf] == RESERVED
        counts = {child: tree.draws[child] for child in tree.children[leaf]} if is_chance else {}
        bare = outcome._replace(
            expansion=expansion and expansion._replace(reward=0.0, player=0),
            repeats=tuple((place, 0.0) for place, _ in outcome.repeats),
        )
        super().take_in(simulation, bare)
        if expansion is not None and (is_chance or is_new):
            self._movers[path[-1]] = expansion.player
            drawn.append((path[-1], expansion.reward))
        for node, reward in drawn:
            counts[node] = count = counts.get(node, 0) + 1
            self._rewards[node] = (1 - 1 / count) * self._rewards[node] + (1 / count) * reward
        return outcome.future

    def back_up(self, simulation: Simulation, returns: Any) -> int:
        if isinstance(returns, Returns):
            return super().back_up(simulation, returns)
        tree, path, movers = self.tree, simulation.path, self._movers
        parents = [ROOT, *path[:-1]]
        if tree.stochastic:
            for node in range(1, len(path), 2):
                movers[path[node]] = movers[parents[node]]
        for node, parent in zip(reversed(path), reversed(parents), strict=True):
            tree.pending[node] -= 1
            tree.visits[node] = count = tree.visits[node] + 1
            own = share_of(returns, movers[node])
            deviation = own - tree.mean[node]
            tree.mean[node] += deviation / count
            tree.squares[node] += deviation * (own - tree.mean[node])
            tree.low[node], tree.high[node] = min(tree.low[node], own), max(tree.high[node], own)
            self._futures[node] += returns
            self._set_value(node, parent)
            returns = self._rewards[node] + tree.discount[node] * returns
        return 1

    def _set_value(self, node: int, parent: int) -> None:
        tree = self.tree
        mean = (1 / (tree.visits[node] or 1)) * self._futures[node]
        future = self._exacts[node] if tree.proven[node] else mean
        self._values[node] = values = self._rewards[node] + tree.discount[node] * future
        tree.value[node] = share_of(values, self._movers[parent])

    def prove(self, path: list[int]) -> None:
        tree = self.tree
        for node, parent in zip(reversed(path), reversed([ROOT, *path[:-1]]), strict=True):
            if not (tree.proven[node] or tree.kind[node] == END or self._settle(node)):
                return
            tree.proven[node], tree.doubt[node] = True, 0.0
            self._set_value(node, parent)

    def _settle(self, node: int) -> bool:
        """A move of `max_return` proves only the root: it leaves the others' returns open."""
        tree, most = self.tree, self.config.max_return
        known = [child for child in tree.children[node] if tree.proven[child]]
        if not known or tree.kind[node] != STATE:
            return False
        best = max(known, key=lambda child: proof_rank(tree, child, 1))
        all_known = len(known) == len(tree.children[node]) and not tree.untried[node]
        if not (all_known or (node == ROOT and most is not None and tree.value[best] >= most)):
            return False
        # A mover who is indifferent may pick any of these.
        ties = [self._values[child] for child in known if tree.value[child] == tree.value[best]]
        is_one = all(each == ties[0] for each in ties)
        self._exacts[node] = ties[0] if is_one else (1 / len(ties)) * sum(ties)
        tree.proof_moves[node] = tree.proof_moves[best] + 1
        return True

    def choice(self) -> Choice:
        tree = self.tree
        if (path := self.best_path()) is None:
            return super().choice()
        line, mover = tuple(tree.action[node] for node in path[1:]), self._movers[ROOT]
        if tree.stochastic or self.config.action_repeat > 1:
            return Choice(line[:1], tree.value[path[1]])
        is_alone = all(self._movers[node] == mover for node in path[:-1])
        rewards = (share_of(self._rewards[node], mover) for node in path)
        score = added_in_order(rewards) if is_alone else None
        return Choice(
            line, tree.value[path[1]], score, tree.snapshot[path[-1]] if self.awaits else None
        )
