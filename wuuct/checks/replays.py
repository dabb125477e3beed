"""The quick checks: the faults that would make a plan wrong in silence."""

from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

from wuuct.checks.findings import Finding
from wuuct.checks.walks import Portrait, Walk, Walker, attribute_digests, difference, portrait
from wuuct.contracts.environment import Environment, overrides
from wuuct.replicas.guarding import lacks_equality
from wuuct.states.attributes import attributes
from wuuct.states.generators import generators_in
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.messages import Failure, Stop
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import any_actions

MAX_WALKS = 12

LiveState = tuple[Frozen, Portrait]


class Witness(NamedTuple):
    """A walk for another process to repeat."""

    snapshot: Frozen
    seed: int | None
    walk: Walk


def live_state(env: Environment, observed: bool) -> LiveState | None:
    """The caller's state, read without a step. None if no episode is under way."""
    try:
        try:
            if not any_actions(env):
                return None
        except AttributeError:
            return None  # reset() has not yet made the attributes.
        seen = portrait(env, observed)
        return freeze(env.snapshot()), seen
    except Exception as error:
        raise Failure.of(error, f"reading {env.display_name()} failed").exception() from error


def check_replays(
    simulator: Simulator, stop: Stop, live: LiveState | None, observed: bool, seconds: float
) -> tuple[list[Finding], Witness | None]:
    """A `Call`. Walks from the live state, or from a fresh episode, and replays each walk."""
    env = simulator.problem.subject
    walker = Walker(env, observed, simulator.problem.generators)
    if live is None:
        env.reset(0)
        snapshot = freeze(env.snapshot())
    else:
        snapshot, expected = live
        walker.rewind(snapshot, None)
        if portrait(env, expected.observation is not None) != expected:
            return [_explain_transfer(expected)], None
    deadline, varied, witness = perf_counter() + seconds, False, None
    for seed in range(MAX_WALKS):
        own_seed = seed if env.stochastic else None
        walker.rewind(snapshot, own_seed)
        before, first = attribute_digests(env), walker.walk(seed, seconds / 4)
        again = walker.rewind(snapshot, own_seed).replay(first)
        if again != first and (finding := _explain(walker, snapshot, seed, first, again, before)):
            return [finding], None
        other = walker.rewind(snapshot, seed + 1000).replay(first)
        varied = varied or other.steps != first.steps or (other != first and _plain(env))
        if varied and not env.stochastic:
            return [_undeclared_chance(walker, first, other)], None
        if not seed:
            witness = Witness(snapshot, own_seed, first._replace(last_key=None))
        if seed < 3 and (finding := _check_later_snapshot(walker, snapshot, seed, first)):
            return [finding], None
        if perf_counter() > deadline or stop():
            break
    if env.stochastic and not (varied or walker.shared or _reseed_has_effect(walker, snapshot)):
        problem = "stochastic is True, but reseed() changes nothing, so search would see the future"
        remedy = "make reseed(seed) replace the generator, or set stochastic = False"
        return [Finding("error", "randomness", problem, remedy)], None
    return [], witness if live else None


def check_witness(simulator: Simulator, stop: Stop, witness: Witness) -> list[Finding]:
    """A `Call`, in the planner's process: does its own copy do what the worker's did?"""
    observed = any(step.after and step.after.observation for step in witness.walk.steps)
    walker = Walker(simulator.problem.subject, observed, simulator.problem.generators)
    again = walker.rewind(witness.snapshot, witness.seed).replay(witness.walk)
    if again.steps == witness.walk.steps:
        return []
    problem = f"a replay in another process went another way: {difference(again, witness.walk)}"
    remedy = "keep all that step() depends on in attributes, or use workers=0"
    return [Finding("error", "restore", problem, remedy)]


def _explain_transfer(expected: Portrait) -> Finding:
    if kind := next(filter(None, map(lacks_equality, expected.actions)), None):
        problem = f"its actions hold {kind.__name__} objects, whose copies are not equal to them"
        remedy = "give that class __eq__ and __hash__, or use numbers, names or tuples as actions"
        return Finding("error", "actions", problem, remedy)
    problem = "a copy restored from the live state shows other actions or observations"
    return Finding("error", "transfer", problem, "save the whole state in snapshot()")


def _undeclared_chance(walker: Walker, first: Walk, other: Walk) -> Finding:
    cause = "it and the global random generator" if walker.shared else "it"
    problem = f"stochastic is False, yet after reseeding {cause}, {difference(first, other)}"
    return Finding("error", "randomness", problem, "set stochastic = True")


def _check_later_snapshot(walker: Walker, start: Frozen, seed: int, walk: Walk) -> Finding | None:
    """A restore that replays the episode's own seed undoes the chance that search has drawn."""
    env, middle = walker.env, len(walk.steps) // 2
    if not (env.stochastic and middle and overrides(env, "restore")):
        return None
    walker.rewind(start, seed).replay(Walk(walk.steps[:middle], None))
    snapshot, rest = freeze(env.snapshot()), Walk(walk.steps[middle:], None)
    first = walker.reseed(seed + 1).replay(rest)
    again = walker.rewind(snapshot, seed + 1).replay(rest)
    if again.steps == first.steps:
        return None
    problem = f"a state reached after reseed() is not restored: {difference(first, again)}"
    remedy = "save what chance has decided, or each reseeding, in snapshot()"
    return Finding("error", "restore", problem, remedy)


def _plain(env: Environment) -> bool:
    """Is the key known to be blind to the generators' states and seeds?"""
    return not any(overrides(env, method) for method in ("reseed", "snapshot", "key"))


def _explain(
    walker: Walker, snapshot: Frozen, seed: int, first: Walk, again: Walk, before: dict[str, bytes]
) -> Finding | None:
    """Why a replay differed: a generator, or state that is not saved."""
    env = walker.env
    if again.steps == first.steps:
        return None  # Only the key differs, as a time stamp would make it.
    after = attribute_digests(walker.rewind(snapshot, seed if env.stochastic else None).env)
    unsaved = [name for name in after if after[name] != before.get(name)]
    if not unsaved and not env.stochastic:
        walks = [walker.rewind(snapshot, seed + 1000 + n // 2).replay(first) for n in range(8)]
        if walks[::2] == walks[1::2] and any(each != first for each in walks):
            return _undeclared_chance(walker, first, again)
    suspects = f" (not restored: {', '.join(unsaved)})" if unsaved else ""
    return Finding(
        "error",
        "restore",
        f"a replay after restore() went another way: {difference(first, again)}",
        f"save and restore all that step() changes{suspects}, and seed all chance in reseed()",
    )


def _reseed_has_effect(walker: Walker, snapshot: Frozen) -> bool:
    env, states = walker.env, []
    for seed in (1, 2):
        state = [freeze(walker.rewind(snapshot, seed).env.snapshot())]
        for value in (*attributes(env).values(), generators_in(attributes(env), {id(env)})):
            with suppress(Exception):
                state.append(freeze(value))
        states.append([part if isinstance(part, bytes) else part.data for part in state])
    return states[0] != states[1]
