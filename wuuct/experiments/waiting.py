"""Added waits, which let a few cores show how a slower simulator would scale."""

import time
from typing import NamedTuple

from wuuct.contracts.lines import Return
from wuuct.contracts.policy import Policy
from wuuct.tasks.messages import Report, Stop, Task
from wuuct.tasks.problem import Problem
from wuuct.tasks.simulator import Simulator


class Waits(NamedTuple):
    expansion: float = 0.0
    simulation: float = 0.0


class WaitingSimulator(Simulator):
    def __init__(self, waits: Waits, problem: Problem, policy: Policy) -> None:
        super().__init__(problem, policy)
        self._waits = waits
        self.is_plain = self.is_plain and not any(waits)  # The fused loop would skip the waits.

    async def run(self, task: Task, stop: Stop) -> Report:
        report, wait = await super().run(task, stop), self._waits.expansion
        if not (wait and self.expansion_seconds):
            return report
        time.sleep(wait)
        return report._replace(expansion_seconds=report.expansion_seconds + wait)

    async def simulate(self) -> tuple[Return, bool]:
        if self._waits.simulation:
            time.sleep(self._waits.simulation)
        return await super().simulate()
