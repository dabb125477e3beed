"""WU-UCT itself: descend from the root, expand one node, and simulate from there."""

from collections.abc import Iterator

from wuuct.planning.strategies.base import Scene, Simulation, Strategy
from wuuct.planning.strategies.growth import grow, task_for
from wuuct.tasks.messages import Outcome, Rules, Task
from wuuct.tree.selection import select
from wuuct.tree.store import END, STATE
from wuuct.tree.updates import Returns


class Descent(Strategy):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.rules = Rules.of(self.config)
        self.simulates_after_expanding = not self.budget.workers.expansion_count

    def select(self) -> Iterator[Simulation]:
        for _ in range(self.budget.free_slots()):
            yield Simulation(select(self.tree, self.config, self.rng))

    def request(self, simulation: Simulation) -> Task | None:
        tree, path = self.tree, simulation.path
        kind = tree.kind[path[-1]]
        if kind == END or tree.proven[path[-1]]:
            return None
        simulation.expands = kind != STATE
        seed = self.rng.getrandbits(63)
        return task_for(tree, path, seed, self.rules, self.simulates_after_expanding)

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        if answer is None:
            return self.tree.exact[simulation.path[-1]]
        grow(self.tree, simulation.path, answer, self.config, self.rng)
        return answer.future
