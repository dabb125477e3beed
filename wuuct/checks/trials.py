"""Trial episodes on copies: does one replay what another did, and does chance play a part?"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.checks.walks import Walker, difference
from wuuct.contracts.environment import Environment
from wuuct.errors import InvalidEnvironmentError
from wuuct.states.generators import generator_state, global_generators
from wuuct.states.transport import freeze
from wuuct.tasks.messages import Failure

_TRIAL_SECONDS = 0.25
_WALK_SECONDS = 0.02
_MAX_TRIALS = 8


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


def play_at_random(env: Environment, seed: int) -> None:
    """The start of a new episode."""
    with _plain_play(env):
        env.reset(seed)
        Walker(env, False).walk(seed, _WALK_SECONDS)


def compare_copies(
    first: Environment, second: Environment, own_generators: Callable[[], list[Any]]
) -> Chance:
    """Raises unless the second replays what the first did. It moves the global generators.

    `own_generators` gives all that the first holds at the time.
    """
    shared = global_generators()
    drew = varied = uses_globals = False
    most = 0
    one, other = Walker(first, True, shared), Walker(second, True, shared)
    deadline = perf_counter() + _TRIAL_SECONDS
    for seed in range(_MAX_TRIALS):
        with _plain_play(first):
            before = list(map(generator_state, shared))
            first.reset(seed)
            one.walk(seed, _WALK_SECONDS, limit=seed)
            uses_globals = uses_globals or before != list(map(generator_state, shared))
            if not first.legal_actions():
                continue
        snapshot = freeze(first.snapshot())
        one.reseed(seed)
        generators = [*own_generators(), *shared]
        before = list(map(generator_state, generators))
        with _plain_play(first):
            original = one.walk(seed, _WALK_SECONDS)
        after = list(map(generator_state, generators))
        drew, uses_globals = drew or before != after, uses_globals or before[-2:] != after[-2:]
        most = max(most, len(generators) - 2, len(own_generators()))
        again = other.rewind(snapshot, seed).replay(original)
        if again.steps != original.steps:
            raise InvalidEnvironmentError(f"in a replay, {difference(original, again)}")
        varied = varied or other.rewind(snapshot, seed + 1000).replay(original).steps != again.steps
        if seed >= 1 and perf_counter() > deadline:
            break
    return Chance(drew, varied, uses_globals, most)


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
