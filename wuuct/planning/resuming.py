"""What a search leaves for the next, and finding the live state in it."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.lines import Trajectory
from wuuct.contracts.sampling import Sampled
from wuuct.engine.plan import Plan
from wuuct.engine.probe import Probe
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import same_snapshot
from wuuct.tasks.problem import Problem, Route, Trace
from wuuct.tasks.simulator import Simulator
from wuuct.tree.lines import Scored

MAX_MOVES_BETWEEN_SEARCHES = 64


class KeptLine(NamedTuple):
    """The line that a search chose."""

    snapshot: Frozen
    """Where it starts."""
    line: Trajectory
    """Empty once the moves have used it up."""
    moved: int | None = None
    """The decisions along the last search's line that led here, if the state is surely that one."""
    overdue: int = 0
    """Searches since then that had no time to find their state on the line."""


class Memory(NamedTuple):
    """All that a search knows beside its tree. It is plain data, so that it can be saved."""

    plan: Plan
    found: Mapping[str, Any]
    """The traits that the environment did not declare."""
    generation: int
    probe: Probe | None
    kept: KeptLine | None = None
    state: Mapping[str, Any] = {}
    """The strategy's."""
    resumable: frozenset[int] | None = None
    horizon: int = 0
    top: tuple[Scored, ...] = ()

    def can_resume_at(self, node: int) -> bool:
        return self.resumable is None or node in self.resumable


async def first_match(simulator: Simulator, routes: list[Route], live: Frozen) -> int | None:
    """The first of these routes that leads to the live state. Its key is known to be the same."""
    problem = simulator.problem
    problem.restore(live)
    wanted = _whole_state(problem)
    for place, route in enumerate(routes):
        await problem.start(route)
        if _is_same(_whole_state(problem), wanted):
            return place
    return None


async def rest_of_line(
    simulator: Simulator, kept: KeptLine, live: Frozen, has_moved_once: bool
) -> KeptLine | None:
    """Find the live state on the kept line, and give the line from there."""
    problem, line = simulator.problem, kept.line
    if kept.snapshot == live:
        return KeptLine(live, line, 0)
    problem.restore(live)
    key, wanted = problem.key(), None if has_moved_once else _whole_state(problem)
    problem.restore(kept.snapshot)
    likely = 0
    for moved, action in enumerate(line.actions[: len(line.actions) - line.whole], 1):
        if not problem.awaits:
            await problem.replay(action)
        elif (state := line.states[moved - 1]) is not None:
            problem.restore(state)
        if problem.key() == key:
            if _is_same(_whole_state(problem), wanted) if wanted else moved == 1:
                return KeptLine(live, line.after(moved), moved)
            likely = moved
        if likely or moved >= MAX_MOVES_BETWEEN_SEARCHES:
            break
    if not likely or problem.awaits:
        return None
    # The key may leave out a step counter, so only playing the rest again can tell.
    return await played_again(simulator, line.actions[likely:], live)


async def played_again(simulator: Simulator, actions: Sequence[Action], live: Frozen) -> KeptLine:
    """From the live state, as far as they are legal."""
    problem = simulator.problem
    problem.restore(live)
    problem.trace, over = Trace(), False
    for action in actions:
        # Nothing tells whether a sampled action is legal in another state.
        if over or isinstance(legal := problem.actions(), Sampled) or action not in legal:
            break
        over = (await problem.play(action))[2]
    return KeptLine(live, problem.trace.line(over or not problem.actions()))


def _whole_state(problem: Problem) -> tuple[Hashable, Frozen]:
    """All that is saved, whatever the user's own key leaves out, less the chance to come."""
    if problem.traits.stochastic:
        problem.seed_chance(0)
    whole_key: Hashable = object()  # Equal to nothing.
    with suppress(Exception):
        whole_key = whole_key if problem.traits.copies_deeply else Environment.key(problem.subject)
    return whole_key, Problem.save(problem)


def _is_same(one: tuple[Hashable, Frozen], other: tuple[Hashable, Frozen]) -> bool:
    return one[0] == other[0] or same_snapshot(one[1], other[1])
