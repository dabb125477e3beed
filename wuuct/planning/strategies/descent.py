"""WU-UCT itself: descend from the root, expand one node, and simulate from there."""

from collections.abc import Iterator
from random import Random

from wuuct.contracts.lines import Line
from wuuct.planning.strategies.base import Scene, Simulation, Strategy, cause_of_indifference
from wuuct.planning.strategies.best_lines import KEPT, BestLines, Kept
from wuuct.planning.strategies.growth import grow, task_for
from wuuct.planning.tally import Choice
from wuuct.tasks.messages import Outcome, Request, Rules, Task
from wuuct.tree.proofs import prove
from wuuct.tree.selection import final_child, principal_path, select
from wuuct.tree.store import END, ROOT, STATE
from wuuct.tree.updates import Returns


class Descent(Strategy):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.rules = Rules.of(self.config)._replace(wants_line=self.tree.solitary)
        self.simulates_after_expanding = not self.budget.workers.expansion_count
        self.lines = BestLines(self.tree, self.config)
        self.tie_seed = self.rng.getrandbits(32)
        # Where every step pays alike, returns still differ by their depth.
        self.varied = self.tree.low[ROOT] < self.tree.high[ROOT]
        self._first_seen: tuple[float, float | None] | None = None
        self.cut = False
        self.grain = 0
        """Visits that one task adds. A smaller lead in visits is chance."""
        self.answer: Outcome | None = None

    def select(self) -> Iterator[Simulation]:
        for _ in range(self.budget.free_slots()):
            yield self.descend()

    def descend(self) -> Simulation:
        return Simulation(select(self.tree, self.config, self.rng))

    def request(self, simulation: Simulation) -> Request | None:
        return self.task(simulation)

    def is_known(self, simulation: Simulation) -> bool:
        leaf = simulation.path[-1]
        return self.tree.kind[leaf] == END or bool(self.tree.proven[leaf])

    def task(self, simulation: Simulation) -> Task | None:
        if self.is_known(simulation):
            return None
        path, seed = self.path_and_seed(simulation)
        simulation.expands = self.tree.kind[path[-1]] != STATE
        return task_for(self.tree, path, seed, self.rules, self.simulates_after_expanding)

    def path_and_seed(self, simulation: Simulation) -> tuple[list[int], int]:
        """Of its task. The path starts at the root."""
        return simulation.path, self.rng.getrandbits(63)

    def absorb(self, simulation: Simulation, answer: Outcome | None) -> float | Returns | None:
        return self.known_return(simulation) if answer is None else self.take_in(simulation, answer)

    def known_return(self, simulation: Simulation) -> float:
        self.answer = None
        return self.tree.exact[simulation.path[-1]]

    def take_in(self, simulation: Simulation, answer: Outcome) -> float | None:
        self.answer = answer
        grow(self.tree, simulation.path, answer, self.config, self.rng, simulation.size)
        ended = (
            answer.future is not None
            or answer.samples
            or (answer.expansion and not answer.expansion.actions)
        )
        if ended and not answer.cut:
            self.tree.has_ended = True
        self.cut = self.cut or answer.cut
        if (expansion := answer.expansion) is not None:
            self.lines.note_steps(simulation.path[-1], expansion.held)
        if not self.varied:
            seen = expansion and (expansion.reward, answer.future)
            self._first_seen = self._first_seen or seen
            self.varied = not answer.cut or bool(answer.samples) or seen != self._first_seen
        return answer.future

    def completed(self, simulation: Simulation) -> None:
        answer, self.answer = self.answer, None
        if self.rules.wants_line and self.tree.solitary and len(simulation.path) > 1:
            if answer and answer.line is not None:
                self.lines.offer_path(simulation.path, *answer.line, simulation.returned)
            elif self.tree.kind[simulation.path[-1]] == END:
                self.lines.offer_path(simulation.path, (), (), True, simulation.returned)
        if self.config.solver:
            self.prove(simulation.path)

    def prove(self, path: list[int]) -> None:
        prove(self.tree, path, self.config)

    @property
    def solved(self) -> bool:
        return bool(self.tree.proven[ROOT] and self.tree.children[ROOT])

    def best_path(self) -> list[int] | None:
        """From the root, through the child to play. None if no simulation has completed."""
        child = final_child(self.tree, self.config, Random(self.tie_seed), self.grain)
        return None if child is None else principal_path(self.tree, child)

    def choice(self) -> Choice:
        return self._chosen()[0]

    def indifference(self) -> str | None:
        if self.varied and self.tree.low[ROOT] < self.tree.high[ROOT]:
            return None
        return cause_of_indifference(self.config, not self.cut)

    def close(self) -> None:
        if self.rules.wants_line and (line := self._chosen()[1]) is not None:
            self.tree.memory[KEPT] = Kept(self.tree.snapshot[ROOT], line)

    def _chosen(self) -> tuple[Choice, Line | None]:
        tree = self.tree
        if self.config.final_choice == "line" and (best := self.lines.best()):
            return Choice(best.line.actions, best.returned, best.score), best.line
        if (path := self.best_path()) is None:
            return super().choice(), None
        value = tree.sign[ROOT] * tree.value[path[1]] + 0.0
        line = self.lines.starting_with(tree.action[path[1]]) if tree.solitary else None
        if tree.stochastic:
            return Choice((tree.action[path[1]],), value), None
        if line is None and (line := self.lines.along(path)) is None:
            return Choice((tree.action[path[1]],), value), None
        if tree.solitary:
            return Choice(line.actions, value, line.score), line
        unopposed = all(tree.sign[node] == tree.sign[ROOT] for node in path[:-1])
        score = tree.sign[ROOT] * line.score + 0.0 if unopposed else None
        return Choice(line.actions, value, score), None
