"""What the search loop asks of a strategy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return, Trajectory
from wuuct.engine.budget import Budget
from wuuct.engine.plan import Plan
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Task
from wuuct.tree.backup import Returns, back_up, count_of, incomplete_update
from wuuct.tree.lines import Scored, TopLines
from wuuct.tree.store import ROOT, Tree

if TYPE_CHECKING:
    from wuuct.engine.probe import Probe


class Context(NamedTuple):
    """What a strategy has to work with."""

    tree: Tree
    plan: Plan
    rng: Random
    budget: Budget
    probe: "Probe | None" = None
    generation: int = 0
    """The earlier searches that this one continues."""
    earlier: Mapping[str, Any] = {}
    """The `state()` of the last of those."""
    kept: Trajectory | None = None
    """What is left of its chosen line, if the present state is on it."""
    moved: int | None = None
    """The decisions along that line that led here, if the state is surely that one."""
    box: Any = None
    """The root's actions, if they are a `Box`."""
    hint: Trajectory | None = None
    found: tuple[Scored, ...] = ()
    """The top lines of an earlier search of this very state."""


def bare_tree(plan: Plan, snapshot: Frozen) -> Tree:
    """Its root is not yet described."""
    facts = plan.facts
    tree = Tree(
        stochastic=facts.traits.stochastic,
        max_snapshot_bytes=plan.config.max_snapshot_bytes,
        has_opponent=facts.has_opponent,
        players=facts.traits.players,
        holds=plan.rules.holds,
    )
    tree.never_replays = facts.traits.awaits
    tree.snapshot[ROOT], tree.snapshot_bytes = snapshot, len(snapshot)
    return tree


class Job(NamedTuple):
    task: Task | None
    """None needs no worker."""
    tell: Callable[[Any], None]
    """Gets the task's `Report`, or None if there was no task."""


@dataclass(slots=True, eq=False)
class Simulation:
    path: list[int]
    """The nodes whose O counts it."""
    size: int = 1
    """How many it counts as."""
    note: Any = None
    """For the part of the strategy that needs one."""


class Choice(NamedTuple):
    """What a strategy would play now."""

    actions: tuple[Action, ...]
    """One for each call of `step`."""
    value: float = 0.0
    score: float | None = None
    state: Frozen | None = None
    """At the end of the line, where it cannot be had by playing the line again."""
    line: Trajectory | None = None
    """For the next search to keep."""
    repeat: int | None = None
    """The steps of the first decision, which may be cut short."""
    max_return: float | None = None
    """What the search took for a win, if it inferred that."""
    resumable: frozenset[int] | None = None
    """The nodes from which the next search may keep the tree. None allows all."""
    horizon: int = 0
    """The least that the next search should have, where that is automatic."""
    is_whole: bool = False
    end: tuple[Hashable, ...] = ()
    """Both as of a `Trajectory`."""
    stops_from: float = math.inf
    """The depth from which the tree's states are rivals of this line, though they are no ends."""
    is_hint: bool = False

    @classmethod
    def of(cls, line: Trajectory, value: float) -> "Choice":
        """For one player."""
        state = line.states[-1] if line.states else None
        repeat = len(line.held[0]) if line.held else None
        return cls(
            line.step_actions,
            value,
            line.score,
            state,
            line,
            repeat,
            is_whole=line.whole,
            end=line.end,
        )


class Strategy(ABC):
    def __init__(self, context: Context) -> None:
        self.tree, self.plan, self.rng, self.budget = context[:4]
        self.config, self.rules = self.plan.config, self.plan.rules
        self.progress = self.budget.progress
        self._keeps_best = self.config.backup == "best"
        self.top = TopLines()
        for entry in context.found:
            self.top.offer(entry)
        self._unobserved: set[Simulation] = set()

    @abstractmethod
    def ask(self) -> Iterator[Job]:
        """The jobs to start now. Each counts in O before the next is chosen."""

    def start(self, path: list[int], size: int = 1, note: Any = None) -> Simulation:
        """The incomplete update."""
        incomplete_update(self.tree, path, size)
        self._unobserved.add(simulation := Simulation(path, size, note))
        self.progress.unobserved += size
        return simulation

    def lengthen(self, simulation: Simulation, nodes: list[int]) -> None:
        incomplete_update(self.tree, nodes, simulation.size)
        simulation.path += nodes

    def finish(self, simulation: Simulation, returns: Returns) -> Return:
        """The complete update, as `back_up`. With no returns, the simulation is given up."""
        self._unobserved.remove(simulation)
        self.progress.unobserved -= simulation.size
        self.progress.simulations += count_of(returns)
        return back_up(self.tree, simulation.path, returns, simulation.size, self._keeps_best)

    def may_call(self) -> bool:
        """No paid call is repeated in place of a snapshot, so a full tree ends the search."""
        return not self.budget.workers.awaits or (
            self.budget.steps_left >= 1 and not self.tree.full
        )

    @property
    def solved(self) -> bool:
        """More search could not change the result."""
        return False

    def choice(self) -> Choice:
        """With nothing known, the first action that was drawn from the prior."""
        children = self.tree.children[ROOT]
        return Choice((self.tree.action[children[0]] if children else self.tree.untried[ROOT][0],))

    def by_root_action(self) -> Callable[[], Iterable[Choice]]:
        """Gives a choice for each, best first. It keeps no reference to the strategy."""
        return partial(_by_value, self.tree)

    def warnings(self) -> dict[str, str]:
        """For the user, by subject."""
        texts, policy = dict(self.plan.dropped), self.plan.facts.policy
        is_sampled = self.plan.facts.actions != "listed"
        if is_sampled and policy.has_prior and not (policy.picks_actions or policy.has_value):
            texts["prior"] = "A prior cannot guide sampled actions: write rollout_action() for that"
        return texts

    def indifference(self) -> str | None:
        """If nothing that it saw tells the actions apart, the likely cause and the remedy."""
        return None

    def close(self) -> None:
        """Take the simulations in flight out of the tree."""
        for simulation in list(self._unobserved):
            self.finish(simulation, ())

    def state(self) -> dict[str, Any]:
        """What it has learned beside the tree, as plain data, for a search that resumes it."""
        return {}


def _by_value(tree: Tree) -> Iterable[Choice]:
    tried = filter(tree.visits.__getitem__, tree.children[ROOT])
    return [Choice((tree.action[c],)) for c in sorted(tried, key=lambda c: -tree.value[c])]


ALL_ENDS_ALIKE = (
    "every episode that it played scored the same. If a better ending exists, it is too "
    "rare for this budget: raise the budget, reward progress, or give a policy"
)


def cause_of_indifference(config: SearchConfig, reached_every_end: bool) -> str:
    if reached_every_end:
        return ALL_ENDS_ALIKE
    return (
        f"rollouts of {config.rollout_steps:,} moves met no reward that told them apart, so it "
        "probably lies further on: raise rollout_steps or the budget, reward progress, or give a "
        "policy"
    )
