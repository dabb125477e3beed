"""The live environment, as the measure of its copies: its state now, and its own walks."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from wuuct.checks.forking import Forked
from wuuct.checks.walks import Effort, Portrait, Walk, Walker, portrait
from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Environment
from wuuct.replicas.specs import generators_around, surroundings_of
from wuuct.states.generators import global_generator, modules_with_generators
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.identity import same_snapshot
from wuuct.tasks.messages import Failure
from wuuct.tasks.problem import Problem, saved
from wuuct.tasks.stepping import any_actions
from wuuct.tasks.traits import Traits

MAX_WALKS = 12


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
    """Each from the present state, in a forked child."""
    generators = generators_around(env, surroundings_of(env))
    walk = partial(walk_in_child, env, generators, effort)
    return Forked(walk, MAX_WALKS, effort.seconds, effort.limit)


def walk_in_child(env: Environment, generators: list[object], effort: Effort, seed: int) -> Walk:
    if is_adapter := isinstance(env, Adapter):
        env.stop_observing()  # Or it might draw in the user's window, or record a video.
    generators = [*generators, *map(global_generator, modules_with_generators())]
    walker = Walker(
        Problem(env, Traits(), generators), effort.observes and not is_adapter, effort.inspects
    )
    return walker.walk(seed, effort.seconds / 6)


def change_detector(env: Environment) -> Callable[[], bool]:
    """Gives a function that tells whether the state has changed since. False if it cannot tell."""

    def read() -> Frozen | None:
        with suppress(Exception):
            return freeze(env.snapshot())
        return None

    def has_changed() -> bool:
        if before is None or (now := read()) is None or same_snapshot(before, now):
            return False
        return same_snapshot(now, read())  # Or it holds a time stamp.

    before = read()
    return has_changed
