"""LeafP: expand one leaf, simulate it on every worker, and wait for all."""

from collections.abc import Iterator

from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.tasks.messages import Outcome, Request
from wuuct.tree.store import STATE
from wuuct.tree.updates import Returns


class LeafParallel(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.simulates_after_expanding = False
        self._copies = 0
        self._expanded: list[int] = []

    def select(self) -> Iterator[Simulation]:
        if not self.tally.in_flight and (slots := self.budget.free_slots()) > 0:
            self._copies, self._expanded = slots - 1, []
            yield self.descend()
        while self._expanded and self._copies:
            self._copies -= 1
            yield Simulation(self._expanded)

    def request(self, simulation: Simulation) -> Request | None:
        task = super().request(simulation)
        if task is not None and self.tree.kind[simulation.path[-1]] == STATE:
            self._expanded = simulation.path
        return task

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        if answer is not None:
            return super().absorb(simulation, answer)
        # At an end, every worker would report the same.
        count, self._copies = 1 + self._copies, 0
        return Returns.of([self.tree.exact[simulation.path[-1]]] * count)
