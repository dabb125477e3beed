"""What one search has spent so far."""

from dataclasses import dataclass

from wuuct.tasks.messages import Report


@dataclass(slots=True)
class Progress:
    started: float
    simulations: int = 0
    env_steps: int = 0
    in_flight: int = 0
    """Jobs: tasks at workers, and paths to an end."""
    at_ends: int = 0
    unobserved: int = 0
    """The simulations that count in O."""
    selection_seconds: float = 0.0
    backup_seconds: float = 0.0
    expansion_seconds: float = 0.0
    simulation_seconds: float = 0.0

    def add_work(self, report: Report) -> None:
        self.env_steps += report.steps
        self.expansion_seconds += report.expansion_seconds
        self.simulation_seconds += report.simulation_seconds
