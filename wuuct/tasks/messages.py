"""What travels between the planner and a worker."""

import math
import traceback
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, TypeAlias

from wuuct import errors
from wuuct.contracts.config import SearchConfig
from wuuct.tasks.mast import MastBySeat
from wuuct.tasks.traits import AssumptionViolated

Stop: TypeAlias = Callable[[], bool]
"""Asked between steps: is the task's result no longer wanted?"""


class Rules(NamedTuple):
    """The part of a search's plan that says how to simulate. It travels with each task."""

    discount: float = 1.0
    rollout_steps: int = 0
    value_mix: float = 0.0
    action_repeat: int = 1
    life_penalty: float | None = None
    max_width: int | None = None
    min_prior: float = 0.0
    ranks_by_prior: bool = False
    """As PUCT does. Otherwise actions are tried in an order that is drawn from the prior."""
    needs_listed: bool = False
    """The plan does not hold for sampled actions."""
    needs_one_player: bool = False
    """The plan does not hold if a player other than 0 moves."""
    needs_every_step: bool = False
    """So the environment's own `random_rollout`, which gives only a total, will not do."""
    wants_line: bool = False
    end_from: float = math.inf
    """The return, with the leaf's own decision, from which a rollout's last state gets its key."""
    wants_features: bool = False
    mast: MastBySeat | None = None

    @classmethod
    def of(cls, config: SearchConfig) -> "Rules":
        return cls(
            config.discount,
            config.rollout_steps,
            config.value_mix,
            config.action_repeat,
            config.life_penalty,
            config.max_width,
            config.min_prior,
            config.selection == "puct",
        )

    @property
    def holds(self) -> bool:
        """A decision's reward is not simply that of one step."""
        return self.action_repeat > 1 or self.life_penalty is not None


class Task(NamedTuple):
    """A part of a search: `await function(simulator, *arguments)`. A `Report` answers it."""

    function: Callable[..., Coroutine[Any, Any, Any]]
    arguments: tuple[Any, ...]
    rules: Rules
    seed: int | None = None
    """For the simulator's generator, if the function draws from it."""
    expands: bool = False
    """It is for the expansion workers, if there are any."""


class Report(NamedTuple):
    value: Any
    """None if a hard limit on steps left none for the task."""
    steps: int
    expansion_seconds: float
    simulation_seconds: float


class Call(NamedTuple):
    """Other work for a worker: `function(simulator, stop, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


Request: TypeAlias = Task | Call


class Failure(NamedTuple):
    """An exception as plain text, because not every exception survives pickling."""

    error_class: type[errors.WuuctError]
    text: str
    violation: AssumptionViolated | None = None

    @classmethod
    def of(cls, error: BaseException, context: str) -> "Failure":
        if isinstance(error, AssumptionViolated):
            return cls(errors.WorkerError, "", error.with_traceback(None))
        if isinstance(error, errors.WuuctError) and type(error).__module__ == errors.__name__:
            return cls(type(error), str(error))
        frames = traceback.extract_tb(error.__traceback__)
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        summary = " ".join(traceback.format_exception_only(error)[-1].split())
        details = "".join(traceback.format_exception(error))
        return cls(errors.SimulationError, f"{context}: {summary}{place}\n\n{details}")

    def exception(self) -> Exception:
        return self.violation or self.error_class(self.text)


class Abandoned(Exception):
    """Unwinds a task whose result is no longer wanted."""


class OutOfSteps(Exception):
    """A hard limit on steps leaves none for this call."""
