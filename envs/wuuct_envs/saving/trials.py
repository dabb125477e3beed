"""Trial episodes on copies: does one replay what another did, and does chance play a part?"""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

from wuuct import Environment, InvalidEnvironmentError
from wuuct.checks.walks import Walker, difference
from wuuct.states.generators import generators_in, numpy_global, python_global, state_of
from wuuct.states.imprints import Imprints
from wuuct.states.transport import freeze
from wuuct.tasks.messages import Failure
from wuuct_envs.saving.attributes import Place, Tables
from wuuct_envs.saving.layers import Layers

_TRIAL_SECONDS = 0.25
_WALK_SECONDS = 0.02
_MAX_TRIALS = 8


class Layered(Environment):
    """An adapter that saves the attributes of some layers."""

    _layers: Layers
    _tables: Tables

    @abstractmethod
    def _costly_attributes(self) -> dict[Place, Any]: ...

    @abstractmethod
    def _generators(self) -> list[Any]:
        """All of its own."""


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


def constant_tables(env: Layered) -> frozenset[Place]:
    owners = env._layers.places
    # A function that holds a generator changes with it, though no comparison shows that.
    first = {p: v for p, v in env._costly_attributes().items() if not generators_in({p: v}, owners)}
    constant, imprints = set(first), Imprints(first, owners)
    for seed in range(3):
        if constant:
            with _plain_play(env):
                env.reset(seed)
                Walker(env, False).walk(seed, _WALK_SECONDS)
            constant -= imprints.changed(env._costly_attributes(), owners)
    return frozenset(constant)


def compare_copies(first: Layered, second: Layered) -> Chance:
    """Raises unless the second replays what the first did. It moves the global generators."""
    shared = [python_global(), numpy_global()]
    drew = varied = uses_globals = False
    second._tables.version, most = first._tables.version, 0
    one, other = Walker(first, True, shared), Walker(second, True, shared)
    deadline = perf_counter() + _TRIAL_SECONDS
    for seed in range(_MAX_TRIALS):
        with _plain_play(first):
            before = list(map(state_of, shared))
            first.reset(seed)
            one.walk(seed, _WALK_SECONDS, limit=seed)
            uses_globals = uses_globals or before != list(map(state_of, shared))
            if not first.legal_actions():
                continue
        snapshot = freeze(first.snapshot())
        one.reseed(seed)
        generators = [*first._generators(), *shared]
        before = list(map(state_of, generators))
        with _plain_play(first):
            original = one.walk(seed, _WALK_SECONDS)
        after = list(map(state_of, generators))
        drew, uses_globals = drew or before != after, uses_globals or before[-2:] != after[-2:]
        most = max(most, len(generators) - 2, len(first._generators()))
        again = other.rewind(snapshot, seed).replay(original)
        if again.steps != original.steps:
            raise InvalidEnvironmentError(f"in a replay, {difference(original, again)}")
        varied = varied or other.rewind(snapshot, seed + 1000).replay(original).steps != again.steps
        if seed >= 1 and perf_counter() > deadline:
            break
    return Chance(drew, varied, uses_globals, most)


def refusal(name: str, failures: list[tuple[str, Exception]]) -> Exception:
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
