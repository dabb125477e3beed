"""Added waits, which let a few cores show how a slower simulator would scale."""

import time
from typing import Any, NamedTuple

from wuuct.tasks.messages import Outcome, Stop, Task
from wuuct.tasks.runner import Runner


class Waits(NamedTuple):
    expansion: float = 0.0
    simulation: float = 0.0


class WaitingRunner(Runner):
    def __init__(self, waits: Waits, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._waits = waits
        self.is_plain = self.is_plain and not any(waits)  # Every simulation must pass `run`.

    def run(self, task: Task, stop: Stop) -> Outcome:
        outcome = super().run(task, stop)
        expansion = self._waits.expansion if task.draws else 0.0
        simulation = self._waits.simulation if outcome.future is not None else 0.0
        if not expansion + simulation:
            return outcome
        time.sleep(expansion + simulation)
        return outcome._replace(
            expansion_seconds=outcome.expansion_seconds + expansion,
            simulation_seconds=outcome.simulation_seconds + simulation,
        )
