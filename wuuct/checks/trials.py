"""Trial episodes on copies: does one replay what another did, and does chance play a part?"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.checks.differences import first_difference, is_proof
from wuuct.checks.forking import Forked
from wuuct.checks.live import walker_in_child
from wuuct.checks.walks import Effort, Walk, Walker
from wuuct.contracts.environment import Environment
from wuuct.errors import InvalidEnvironmentError
from wuuct.states import draws
from wuuct.states.generators import generator_state
from wuuct.states.global_generators import global_generators
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.messages import Failure
from wuuct.tasks.problem import Problem
from wuuct.tasks.traits import Traits

_TRIAL_SECONDS = 0.25
_WALK_SECONDS = 0.02
_MAX_TRIALS = 8
_LIVE_WALKS = 3
_LIVE_PATIENCE_SECONDS = 1.0


class Chance(NamedTuple):
    drew: bool
    """A step advanced a generator."""
    varied: bool
    uses_globals: bool
    most_generators: int


class FailsByItself(Exception):
    """In plain play, with no state saved or restored."""

    def __init__(self, name: str, error: Exception) -> None:
        context = f"random play of {name} failed, perhaps for want of an action mask"
        self.error = Failure.of(error, context).exception()
        super().__init__(str(self.error).partition("\n")[0])


@contextmanager
def _plain_play(env: Environment) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise FailsByItself(env.display_name(), error) from error


def _unseeded(env: Environment) -> Walker:
    """Its steps draw as they would in plain play."""
    return Walker(Problem(env, Traits()), observed=False, reseeds=False)


def play_at_random(env: Environment, seed: int) -> None:
    """The start of a new episode."""
    with _plain_play(env):
        env.reset(seed)
        _unseeded(env).walk(seed, _WALK_SECONDS)


def compare_copies(
    first: Environment,
    second: Environment,
    own_generators: Callable[[], list[Any]],
    live: Callable[[], Environment] | None = None,
) -> Chance:
    """Raises unless the second replays what the first did. It moves the global generators.

    `own_generators` gives all that the first holds at the time. `live` gives the real thing, whose
    episodes the second must replay too. It is called only in a forked child.
    """
    drew = varied = uses_globals = False
    most, shared = 0, global_generators()
    one, other = (Walker(Problem(env, Traits(), shared), reseeds=True) for env in (first, second))
    deadline = perf_counter() + _TRIAL_SECONDS
    for seed in range(_MAX_TRIALS):
        with _plain_play(first):
            before = draws.look()
            first.reset(seed)
            _unseeded(first).walk(seed, _WALK_SECONDS, limit=seed)
            uses_globals = uses_globals or bool(draws.drawn_since(before))
            if not first.legal_actions():
                first.reset(seed)
        snapshot = freeze(first.snapshot())
        with _plain_play(first):
            original = one.walk(seed, _WALK_SECONDS)
        own, globally = _draws_in(one.rewind(snapshot).env, original, own_generators)
        drew, uses_globals = drew or own or globally, uses_globals or globally
        most = max(most, len(own_generators()))
        if difference := first_difference(original, other.rewind(snapshot).replay(original)):
            raise InvalidEnvironmentError(f"in a replay, {difference.text}")
        varied = varied or bool(
            first_difference(original, other.rewind(snapshot).replay(original, seed + 1000))
        )
        _require_alike(other, snapshot, original, drew or varied, "with restores on the way")
        if seed >= 1 and perf_counter() > deadline:
            break
    if live is not None:
        child = Forked(partial(_live_episodes, live), 1, _LIVE_PATIENCE_SECONDS)
        for snapshot, walk in chain(*child.result(_LIVE_PATIENCE_SECONDS)):
            _require_alike(other, snapshot, walk, drew or varied, "of the live environment")
    return Chance(drew, varied, uses_globals, most)


def _live_episodes(live: Callable[[], Environment], call: int) -> list[tuple[Frozen, Walk]]:
    walker, episodes = walker_in_child(env := live(), [], Effort(False, _WALK_SECONDS)), []
    for seed in range(_LIVE_WALKS):
        env.reset(seed)
        episodes.append((freeze(env.snapshot()), walker.walk(seed, _WALK_SECONDS / _LIVE_WALKS)))
    return episodes


def _draws_in(
    env: Environment, walk: Walk, own_generators: Callable[[], list[Any]]
) -> tuple[bool, bool]:
    """Does a generator of its own advance on this walk, and does a global one?"""
    env.reseed(walk.seed)
    generators, before = own_generators(), draws.look()
    states = list(map(generator_state, generators))
    _unseeded(env).replay(walk)
    return states != list(map(generator_state, generators)), bool(draws.drawn_since(before))


def _require_alike(walker: Walker, start: Frozen, walk: Walk, has_chance: bool, how: str) -> None:
    again = walker.rewind(start).replay(walk, restores=True, seconds=_WALK_SECONDS)
    if (difference := first_difference(walk, again)) is None:
        return
    if is_proof(difference, walker, start, walk) if has_chance else difference.is_large:
        raise InvalidEnvironmentError(f"in a replay {how}, {difference.text}")


def saving_error(name: str, failures: list[tuple[str, Exception]]) -> Exception:
    """For when each way of saving, by its name, has failed."""
    if isinstance(last := failures[-1][1], FailsByItself):
        last.error.__cause__ = last.__cause__
        return last.error
    causes = "; ".join(f"by {way}, {type(each).__name__}: {each}" for way, each in failures)
    error = InvalidEnvironmentError(
        f"the state of {name} cannot be saved ({' '.join(causes.split())}): "
        "write a wuuct.Environment with snapshot() and restore()"
    )
    error.__cause__ = last
    return error
