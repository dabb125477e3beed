"""Descent through the general simulator. A sampled action is drawn first, and then tried."""

from collections.abc import Iterator
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.sampling import DRAW
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.best_lines import KEPT
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.tally import Choice
from wuuct.states.transport import Frozen
from wuuct.tasks.general import draw_action, general_errand, run_task
from wuuct.tasks.messages import Request
from wuuct.tree.reuse import along
from wuuct.tree.selection import select
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns, abandon, incomplete_update

_ENDS_PER_ANSWER = 2


class GeneralDescent(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.awaits = scene.traits.awaits
        self.budget.usual_steps = 1 + self.config.rollout_steps**0.5
        self._last_states: dict[Action, Frozen | None] = {}  # Of the best line, by root action.
        if (kept := self.tree.inherited.get(KEPT)) and kept.line.actions:
            self._last_states[kept.line.actions[0]] = kept.last

    def select(self) -> Iterator[Simulation]:
        tally = self.tally
        for _ in range(self.budget.free_slots()):
            # Paths to an end cost nothing, and would use up the budget while the others are out.
            if not self.may_call() or _ENDS_PER_ANSWER <= tally.at_ends < tally.in_flight:
                return
            simulation = self.descend()
            if self._is_filler(simulation.path[-1]):
                return
            yield simulation

    def _is_filler(self, leaf: int) -> bool:
        """A leaf in flight again, though every worker has work. No proof gains by that."""
        workers, is_repeat = self.budget.workers.count, self.tree.is_being_expanded(leaf)
        is_busy = 0 < workers <= self.tally.in_flight and self.config.parallelism is None
        return is_repeat and is_busy and self.config.solver and not self.config.reproducible

    def may_call(self) -> bool:
        """A call is never made again in place of a snapshot, so a full tree ends the search."""
        return self.budget.steps_left >= 1 and not (self.awaits and self.tree.full)

    def request(self, simulation: Simulation) -> Request | None:
        tree, path = self.tree, simulation.path
        if self.awaits and tree.full:
            return None
        if tree.action[path[-1]] is DRAW:
            route = tree.route(path[:-1])
            return general_errand(draw_action, route, self.rules, self.rng.getrandbits(63))
        if (task := self.task(simulation)) is None:
            return None
        return general_errand(run_task, (task,), self.rules, task.seed)

    def absorb(self, simulation: Simulation, answer: Any) -> Any:
        tree, leaf = self.tree, simulation.path[-1]
        if answer is None:
            return Returns.none() if self.awaits and tree.full else self.known_return(simulation)
        if (outcome := answer.value) is None:  # No step was left for it.
            tree.drawing[leaf] = max(0, tree.drawing[leaf] - 1)
            return Returns.none()
        if tree.action[leaf] is DRAW:
            return self._place(simulation.path, *outcome)
        returns = self.take_in(simulation, outcome)
        # Half a rollout would look better than whole ones wherever steps cost.
        return Returns.none() if outcome.is_starved and self.tally.simulations else returns

    def go_on_from(self, node: int, depth: int) -> tuple[list[int], float | None]:
        """After a draw that repeated this node's action: the path on, and its return if known."""
        return select(self.tree, self.config, self.rng, node, depth), None

    def _place(self, path: list[int], action: Action) -> float | None:
        """Make the drawn action a child, or go on through the sibling that has it."""
        tree, parent, node = self.tree, path[-2], path[-1]
        twins = [child for child in tree.children[parent] if tree.action[child] == action]
        if not twins:
            tree.action[node] = action
            tree.children[parent] += (node,)
            return None
        abandon(tree, [path.pop()])
        tree.spare_rows += 1
        self.budget.forfeit_step()  # The draw was a call too.
        rest, future = self.go_on_from(twins[0], len(path) // 2 if tree.stochastic else len(path))
        incomplete_update(tree, rest)
        path += rest
        return future

    def completed(self, simulation: Simulation) -> None:
        tree, path, answer = self.tree, simulation.path, self.answer
        if not tree.visits[path[-1]] or (answer is not None and answer.is_starved):
            self.answer = None
            return
        if not (self.awaits and tree.solitary and len(path) > 1):
            super().completed(simulation)
            return
        before = self.lines.starting_with(first := tree.action[path[1]])
        super().completed(simulation)
        if self.lines.starting_with(first) is not before:
            self._last_states[first] = (answer and answer.last) or tree.snapshot[path[-1]]

    def choice(self) -> Choice:
        tree, choice = self.tree, super().choice()
        if not self.awaits or tree.stochastic:
            return choice
        if tree.solitary and self.lines.starting_with(choice.line[0]) is not None:
            return choice._replace(state=self._last_states.get(choice.line[0]))
        path = along(tree, choice.line)
        return choice._replace(state=tree.snapshot[path[-1]] if path[-1] != ROOT else None)

    def close(self) -> None:
        super().close()
        if (kept := self.tree.memory.get(KEPT)) is not None:
            self.tree.memory[KEPT] = kept._replace(last=self.choice().state)
