"""The live environment, as the measure of its copies: its state now, and its own walks."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any, TypeAlias

from wuuct.checks.forking import Forked
from wuuct.checks.walks import Effort, Portrait, Timer, Walk, Walker, portrait
from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Environment, overrides
from wuuct.replicas.specs import generators_around, left_out, surroundings_of
from wuuct.states.digests import digest
from wuuct.states.draws import globals_spared
from wuuct.states.global_generators import global_generator, modules_with_generators
from wuuct.states.imprints import Imprints
from wuuct.states.transport import Blob, Frozen, freeze, load_parts, thaw
from wuuct.tasks.identity import same_snapshot
from wuuct.tasks.messages import Failure
from wuuct.tasks.problem import Problem, saved
from wuuct.tasks.stepping import any_actions
from wuuct.tasks.traits import Traits

MAX_WALKS = 12
QUICK_FORKS = 4
"""At most. They take a few milliseconds each, and far more in a large process."""
_SECONDS_TO_END = 0.3

LiveWalk: TypeAlias = tuple[Frozen | None, Walk]
"""With the state that it starts from, unless that is the present one."""


def live_state(env: Environment, observed: bool, deeply: bool) -> tuple[Frozen, Portrait] | None:
    """It is read without a step. None if no episode is under way."""
    try:
        try:
            if not any_actions(env):
                return None
        except AttributeError:
            return None  # reset() has not yet made the attributes.
        seen = portrait(env, observed)
        return saved(env, deeply), seen
    except Exception as error:
        raise Failure.of(error, f"reading {env.display_name()} failed").exception() from error


def live_walks(env: Environment, effort: Effort) -> Forked:
    """Each answer is a list of `LiveWalk`."""
    generators = generators_around(env, surroundings_of(env))
    walks = partial(_walks, env, generators, effort)
    if effort.line or not effort.is_quick:
        return Forked(walks, 1 if effort.line else MAX_WALKS, effort.limit)
    return Forked(walks, QUICK_FORKS, effort.limit, haste=2 * effort.seconds)


async def answers_of(forked: Forked, seconds: float, deadline: float) -> list[LiveWalk]:
    """After `seconds` it waits on, up to `deadline`, only while the child is at work."""
    answers = asyncio.wrap_future(forked.answers)
    try:
        await asyncio.wait([answers], timeout=seconds)
        while (
            not answers.done() and (left := deadline - perf_counter()) > 0 and forked.is_at_work()
        ):
            await asyncio.wait([answers], timeout=min(left, _SECONDS_TO_END))
    finally:
        forked.end()
    await asyncio.wait([answers], timeout=_SECONDS_TO_END)
    return list(chain(*answers.result())) if answers.done() else []


def walker_in_child(env: Environment, generators: list[object], effort: Effort) -> Walker:
    if isinstance(env, Adapter):
        env.stop_observing()  # Or it might draw in the user's window, or record a video.
    generators = [*generators, *map(global_generator, modules_with_generators())]
    observes = effort.observes and not isinstance(env, Adapter)
    return Walker(Problem(env, Traits(), generators), observes, effort.inspects)


def _walks(env: Environment, generators: list[object], effort: Effort, seed: int) -> list[LiveWalk]:
    """A fork for each would be dear, so short episodes are played again, if the level stays."""
    walker, timer = walker_in_child(env, generators, effort), Timer(effort.seconds / 2)
    if effort.line:
        return [(None, walker.follow(effort.line, effort.seconds))]
    if not effort.is_quick or seed < QUICK_FORKS - 1:
        return [(None, walker.walk(seed, effort.seconds / 5))]
    level = Imprints(left_out(env), {id(env)})
    has_own_snapshot = overrides(env, "snapshot") and not isinstance(env, Adapter)
    start = freeze(env.snapshot()) if has_own_snapshot else None
    walks: list[LiveWalk] = [(None, walker.walk(seed, effort.seconds / 5))]
    with suppress(Exception):
        # What such a snapshot leaves out stays as the live object has it.
        while start is not None and len(walks) < MAX_WALKS / 2 and not timer.is_up:
            walks.append((start, walker.rewind(start).walk(seed + len(walks), effort.seconds / 5)))
        while len(walks) < MAX_WALKS and not timer.is_up:
            env.reset(len(walks))
            if not any_actions(env) or level.changed(left_out(env), {id(env)}):
                break
            walks.append((freeze(env.snapshot()), walker.walk(len(walks), effort.seconds / 5)))
    return walks


def change_detector(env: Environment, snapshot: Frozen | None = None) -> Callable[[], bool]:
    """Gives a function that tells whether the state has changed since. False if it cannot tell.

    `snapshot` is the present one, if the caller has that.
    """

    def read(method: Callable[[], Any]) -> Any:
        with suppress(Exception):
            return method()
        return None

    def state() -> Frozen:
        return freeze(env.snapshot())

    def key() -> Hashable:
        return env.key() if isinstance(env, Adapter) else Environment.key(env)

    def has_changed() -> bool:
        if before is None or (now := read(state)) is None or same_snapshot(before, now):
            return False
        # Equal states may have other bytes, and any two may differ by a time stamp.
        if key_before is None and not same_snapshot(now, read(state)):
            return False
        if key_before is not None and not key_before != read(key) == read(key):
            return False
        first, second, again = (read(partial(saved_anew, each)) for each in (before, now, before))
        return first is None or first == again != second

    def saved_anew(snapshot: Frozen) -> bytes:
        """Where it is the pickle that bears the time, this has the present one."""
        with globals_spared():
            content = thaw(snapshot)
            return digest(
                content if overrides(env, "snapshot") else load_parts(content, [env]), own
            )

    own = {id(env)}
    before: Frozen | None = snapshot if isinstance(snapshot, bytes | Blob) else read(state)
    key_before = read(key) if isinstance(before, bytes) else None  # A large one's is dear.
    return has_changed
