"""What travels between the planner and a worker."""

import traceback
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from wuuct import errors
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.states.transport import Frozen
from wuuct.tasks.briefs import Surprise
from wuuct.tasks.habits import Habit

Stop: TypeAlias = Callable[[], bool]
"""Asked between steps: is the task's result no longer wanted?"""


class Rules(NamedTuple):
    """How to simulate. It travels with each task, since it is for a search to decide."""

    discount: float
    rollout_steps: int
    wants_features: bool = False
    wants_line: bool = False
    habits: tuple[Habit | None, Habit | None] = (None, None)
    """For each player's moves in a rollout."""

    @classmethod
    def of(cls, config: SearchConfig) -> "Rules":
        return cls(config.discount, config.rollout_steps)


class Task(NamedTuple):
    """Go to a state; expand it by `action` if `draws` is above 0; simulate if asked."""

    snapshot: Frozen
    replay: tuple[tuple[Action, int], ...]
    """The (action, seed) steps from the snapshot to the state."""
    seed: int
    rules: Rules
    simulate: bool = True
    action: Action = None
    draws: int = 0
    """How often to try `action` in search of an outcome that is not in `known`."""
    known: tuple[tuple[Hashable, bool], ...] = ()
    """The (key, ended) pairs of the outcomes that the tree has."""
    wants_snapshot: bool = True
    samples: int = 0
    """Above 0, simulate once after each of the new state's first actions, not from the state."""


class Expansion(NamedTuple):
    """A new state and the step into it. Rewards are player 0's."""

    reward: float
    discount: float
    seed: int
    actions: tuple[Action, ...]
    """In the order in which to try them. Empty at an end."""
    player: int
    key: Hashable
    snapshot: Frozen | None
    priors: tuple[float, ...] | None = None
    """Of `actions`, for PUCT. None if they are equal."""
    features: bytes | None = None
    held: tuple[float, ...] = ()
    """Where actions are held or lives cost: the plain reward of each of the action's steps."""


Sample: TypeAlias = tuple[float, float, float | None]
"""An action's reward and discount, and the return after it; None if it led to an end."""


class Work(Protocol):
    """What every answer to a search's request says of its cost."""

    @property
    def steps(self) -> int: ...

    @property
    def expansion_seconds(self) -> float: ...

    @property
    def simulation_seconds(self) -> float: ...


class Outcome(NamedTuple):
    expansion: Expansion | None
    repeats: tuple[tuple[int, float], ...]
    """Draws that met a known outcome: its place in `known`, and the reward."""
    future: float | None
    """The return from the last state onwards, for player 0, if it was simulated."""
    steps: int
    expansion_seconds: float
    simulation_seconds: float
    samples: Sequence[Sample] = ()
    line: Line | None = None
    """With `wants_line`, the rollout; or the best sample, with its first action."""
    movers: bytes = b""
    """Who made each of the line's steps, where there are two players."""
    cut: bool = False
    """A rollout stopped short of the episode's end."""
    last: Frozen | None = None
    """Of an `AsyncEnvironment`: the state in which the simulation stopped."""
    is_starved: bool = False
    """The budget of steps ran out during its rollout."""


class Call(NamedTuple):
    """Other work for a worker: `function(runner, stop, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Errand(NamedTuple):
    """A call that is part of a search. It is answered by a `Report`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    rules: Rules
    seed: int | None = None
    """For the runner's generator, if the function draws from it."""
    expands: bool = False
    """Its time counts as expansion, not as simulation."""


class Report(NamedTuple):
    value: Any
    steps: int
    expansion_seconds: float
    simulation_seconds: float


Request: TypeAlias = Task | Call | Errand


class Failure(NamedTuple):
    """An exception as plain text, because not every exception survives pickling."""

    error_class: type[errors.WuuctError]
    text: str
    surprise: Surprise | None = None

    @classmethod
    def of(cls, error: BaseException, context: str) -> "Failure":
        if isinstance(error, Surprise):
            return cls(errors.WorkerError, "", error.with_traceback(None))
        if isinstance(error, errors.WuuctError) and type(error).__module__ == errors.__name__:
            return cls(type(error), str(error))
        frames = traceback.extract_tb(error.__traceback__)
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        summary = " ".join(traceback.format_exception_only(error)[-1].split())
        details = "".join(traceback.format_exception(error))
        return cls(errors.SimulationError, f"{context}: {summary}{place}\n\n{details}")

    def exception(self) -> Exception:
        return self.surprise or self.error_class(self.text)


class Abandoned(Exception):
    """Unwinds a task whose result is no longer wanted."""
