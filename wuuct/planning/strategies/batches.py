"""Descent in which a task holds many simulations, so that a network sees their leaves at once.

Each counts in O before the next is chosen, which is what keeps a batch diverse.
"""

import math
from collections.abc import Iterator

from wuuct.contracts.config import SearchConfig
from wuuct.planning.budget import REPRODUCIBLE_PARALLELISM
from wuuct.planning.strategies.base import Scene, Simulation, Strategy
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.tally import Choice
from wuuct.tasks.batches import run_batch
from wuuct.tasks.messages import Errand, Outcome, Report
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns, abandon, incomplete_update

USUAL_SIZE = 16
_ROUNDS = 8
"""A search needs at least this many batches in a row to follow what it learns."""


def can_batch(scene: Scene) -> bool:
    config, workers, traits = scene.config, scene.budget.workers, scene.traits
    return (
        workers.takes_batches
        and not config.rollout_steps
        and not (workers.expansion_count or traits.awaits or traits.samples)
    )


class _Batch:
    def __init__(self, members: list[Simulation]) -> None:
        self.members = members
        self.sent: list[Simulation] = []
        self.held: list[list[int]] = []
        """Paths that met a leaf in flight. They count in O, but a second look would be the same."""


class Batches(Strategy):
    def __init__(self, scene: Scene, descent: Descent) -> None:
        super().__init__(scene)
        self._descent = descent
        self._out: set[_Batch] = set()
        self._unfinished: list[Simulation] = []  # Their draws of chance met known outcomes only.
        self._in_flight = 0

    def select(self) -> Iterator[Simulation]:
        limit, size = self._limit_and_size()
        left = self.budget.simulations_left()
        while len(self._out) * size < limit or (self._unfinished and not self._out):
            room = int(min(size - len(self._unfinished), min(limit, left) - self._in_flight))
            if room < 1 and not self._unfinished:
                return
            yield Simulation([], size=0, note=self._new_batch(room))

    def request(self, simulation: Simulation) -> Errand | None:
        batch: _Batch = simulation.note
        tasks = {each: task for each in batch.members if (task := self._descent.task(each))}
        batch.sent = list(tasks)
        rules, seed = self._descent.rules, self.rng.getrandbits(63)
        return Errand(run_batch, (list(tasks.values()),), rules, seed) if tasks else None

    def absorb(self, simulation: Simulation, answer: Report | None) -> Returns:
        batch: _Batch = simulation.note
        self._out.remove(batch)
        for path in batch.held:
            abandon(self.tree, path)
        outcomes = dict(zip(batch.sent, answer.value if answer else (), strict=True))
        done = sum([self._complete(each, outcomes.get(each)) for each in batch.members])
        self._in_flight -= done
        return Returns.none()._replace(visits=done)

    def back_up(self, simulation: Simulation, returns: Returns) -> int:
        """The tree is up to date already."""
        return returns.visits

    @property
    def solved(self) -> bool:
        return self._descent.solved

    @property
    def settings(self) -> SearchConfig:
        return self._descent.settings

    def choice(self) -> Choice:
        return self._descent.choice()

    def indifference(self) -> str | None:
        return self._descent.indifference()

    def close(self) -> None:
        paths = [each.path for each in self._unfinished]
        for batch in self._out:
            paths += [*batch.held, *(each.path for each in batch.members)]
        for path in paths:
            abandon(self.tree, path)
        self._out, self._unfinished = set(), []
        self._descent.close()

    def _limit_and_size(self) -> tuple[int, int]:
        """Of the simulations in flight, and of one batch."""
        config, workers = self.config, self.budget.workers.count
        if config.algorithm == "uct":
            return 1, 1
        if config.reproducible:  # A network's last digits depend on the size of its batch.
            limit = config.parallelism or REPRODUCIBLE_PARALLELISM
            return limit, max(1, min(limit // 2, USUAL_SIZE // 2))
        # A worker has its next batch while the loop takes in the last.
        batches = 2 * workers or 1
        total = self.tally.simulations + self.budget.simulations_left()
        usual = min(USUAL_SIZE * batches, total / _ROUNDS, 4 + self.tree.visits[ROOT] / 4)
        limit = config.parallelism or max(1, workers, int(usual))
        return limit, math.ceil(limit / (batches if limit >= 8 * batches else workers or 1))

    def _new_batch(self, room: int) -> _Batch:
        tree, batch, self._unfinished = self.tree, _Batch(self._unfinished), []
        before = len(batch.members)
        while (lack := before + room - len(batch.members)) > 0:
            # A held path costs a descent, which is best spent while the batch is small.
            if len(batch.held) > max(2 * lack, room // 2):
                break
            simulation = self._descent.descend()
            if tree.is_being_expanded(simulation.path[-1]):
                batch.held.append(simulation.path)
            else:
                batch.members.append(simulation)
            incomplete_update(tree, simulation.path)
        self._in_flight += len(batch.members) - before
        self._out.add(batch)
        return batch

    def _complete(self, simulation: Simulation, outcome: Outcome | None) -> bool:
        descent = self._descent
        returns = None if outcome is None else descent.take_in(simulation, outcome)
        if returns is None:
            if not descent.is_known(simulation):
                self._unfinished.append(simulation)
                return False
            returns = descent.known_return(simulation)
        descent.back_up(simulation, returns)
        descent.completed(simulation)
        return True
