"""Trial episodes on copies: how can the state be saved, and does chance play a part?"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import gymnasium
from ale_py.env import AtariEnv

from wuuct import InvalidEnvironmentError
from wuuct.checks.walks import Walker, difference
from wuuct.contracts.validation import check_choice
from wuuct.states.generators import borrowed, generators_in, numpy_global, python_global, state_of
from wuuct.states.imprints import Imprints
from wuuct.states.transport import freeze, thaw
from wuuct.tasks.messages import Failure
from wuuct_envs.gymnasium.actions import Actions
from wuuct_envs.gymnasium.adapter import GymnasiumEnv, Traits, make_copy
from wuuct_envs.gymnasium.attributes import Place, costly_attributes
from wuuct_envs.gymnasium.layers import Layers
from wuuct_envs.gymnasium.mujoco import has_simulation
from wuuct_envs.gymnasium.rebuilding import Recipe, lost_arguments
from wuuct_envs.gymnasium.replay import has_box2d_world
from wuuct_envs.gymnasium.watching import Env, mask_in

logger = logging.getLogger("wuuct")

_TRIAL_SECONDS = 0.25
_WALK_SECONDS = 0.02
_MAX_TRIALS = 8


def build_adapter(
    env: Env,
    *,
    grid: int | Sequence[int] | None = None,
    stochastic: bool | None = None,
    saving: str | None = None,
    observation: Any = None,
    info: dict[str, Any] | None = None,
) -> GymnasiumEnv:
    """Adapt `env` with the fastest saving that passes its trials. `env` takes no step."""
    check_choice("stochastic", stochastic, (None, True, False))
    check_choice("saving", saving, (None, "everything", "replay"))
    layers = Layers(env)
    base = layers.base
    name = base.spec.id if base.spec else type(base).__name__
    Actions(name, env.action_space, grid)  # Refuses a space that will not do, before any trial.
    with borrowed([python_global(), numpy_global()]):
        traits = _first_that_passes(layers, _ways(Traits(name, grid, ""), base, saving), saving)
        if traits.saving == "replay" and (lost := lost_arguments(base)):
            logger.warning(
                "Copies of %s are built without its argument %s, which no attribute has, so they "
                "may simulate another problem: keep it in an attribute of that name",
                name,
                ", ".join(lost),
            )
    if stochastic is not None:
        traits = replace(traits, stochastic=stochastic, must_not_draw=False)
    adapter = GymnasiumEnv(env, traits)
    _join_episode(adapter, observation, info)
    return adapter


def _ways(traits: Traits, base: Any, saving: str | None) -> list[Traits]:
    """Fastest first."""
    if isinstance(base, AtariEnv):
        return [replace(traits, saving="emulator")]
    names = {None: ["attributes", "replay"], "everything": ["attributes"], "replay": ["replay"]}
    ways = [replace(traits, saving=name) for name in names[saving]]
    if saving is None and has_simulation(base):
        ways.insert(0, replace(traits, saving="mujoco"))
    if saving != "everything" and has_box2d_world(base):
        ways.append(replace(traits, saving="replay", renews_world=True))
    return ways


def _first_that_passes(layers: Layers, ways: list[Traits], saving: str | None) -> Traits:
    failures: list[tuple[str, Exception]] = []
    for way in ways:
        try:
            return _trial(layers, way, find_tables=saving is None)
        except Exception as error:
            failures.append((way.saving, error))
    last = failures[-1][1]
    if isinstance(last, _FailsByItself):
        raise last.error from last.__cause__
    causes = "; ".join(f"by {way}, {type(error).__name__}: {error}" for way, error in failures)
    raise InvalidEnvironmentError(
        f"the state of {ways[0].name} cannot be saved ({' '.join(causes.split())}): "
        "write a wuuct.Environment with snapshot() and restore()"
    ) from last


class _FailsByItself(Exception):
    """In plain play, with no state saved or restored."""

    def __init__(self, name: str, error: Exception) -> None:
        context = f"random play of {name} failed, perhaps for want of an action mask"
        self.error = Failure.of(error, context).exception()
        super().__init__(str(self.error).partition("\n")[0])


@contextmanager
def _plain_play(env: GymnasiumEnv) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _FailsByItself(env.display_name(), error) from error


def _trial(layers: Layers, traits: Traits, find_tables: bool) -> Traits:
    """Raises unless one copy replays what another did."""
    is_rebuilt = traits.saving in ("replay", "emulator")
    packed = freeze(layers.pack(Recipe.of(layers.base) if is_rebuilt else None))
    if find_tables:
        with closing(make_copy(thaw(packed), traits)) as env:
            traits = replace(traits, tables=_constant_tables(env))
    shared = [python_global(), numpy_global()]
    drew = drew_globally = varied = private = False
    with (
        closing(make_copy(thaw(packed), traits)) as first,
        closing(make_copy(thaw(packed), traits)) as second,
    ):
        second._tables.version = first._tables.version
        one, other = Walker(first, True, shared), Walker(second, True, shared)
        deadline = perf_counter() + _TRIAL_SECONDS
        for seed in range(_MAX_TRIALS):
            with _plain_play(first):
                before = list(map(state_of, shared))
                first.reset(seed)
                masks_in_answers = first._masks.inner_watcher.mask is not None
                one.walk(seed, _WALK_SECONDS, limit=seed)
                drew_globally = drew_globally or before != list(map(state_of, shared))
                if not first.legal_actions():
                    continue
            snapshot = freeze(first.snapshot())
            one.reseed(seed)
            generators = [first._layers.base.np_random, *first._private_generators(), *shared]
            before = list(map(state_of, generators))
            with _plain_play(first):
                original = one.walk(seed, _WALK_SECONDS)
            after = list(map(state_of, generators))
            drew, drew_globally = (
                drew or before != after,
                drew_globally or before[-2:] != after[-2:],
            )
            private = private or bool(first._private_generators())
            again = other.rewind(snapshot, seed).replay(original)
            if again.steps != original.steps:
                raise InvalidEnvironmentError(f"in a replay, {difference(original, again)}")
            varied = (
                varied
                or other.rewind(snapshot, seed + 1000).replay(original).steps != original.steps
            )
            if seed >= 1 and perf_counter() > deadline:
                break
    stochastic = varied or (drew and not _has_certain_table(layers))
    return replace(
        traits,
        stochastic=stochastic,
        masks_in_answers=masks_in_answers,
        private_generators=private,
        uses_globals=drew_globally,
        must_not_draw=not (stochastic or drew),
    )


def _constant_tables(env: GymnasiumEnv) -> frozenset[Place]:
    def costly() -> dict[Place, Any]:
        return costly_attributes(env._plain_layers, env._native_names)

    owners = env._layers.places
    first = {place: each for place, each in costly().items() if not _is_tied(each, env)}
    constant, imprints = set(first), Imprints(first, owners)
    for seed in range(3):
        if constant:
            with _plain_play(env):
                env.reset(seed)
                Walker(env, False).walk(seed, _WALK_SECONDS)
            constant -= imprints.changed(costly(), owners)
    return frozenset(constant)


def _is_tied(value: object, env: GymnasiumEnv) -> bool:
    """A function that holds a generator changes with it, though no comparison shows that."""
    return bool(generators_in({"": value}, env._layers.places))


def _has_certain_table(layers: Layers) -> bool:
    """Gymnasium's tabular environments draw a number even where one outcome is certain."""
    base: Any = layers.base
    if not type(base).step.__module__.startswith("gymnasium.envs.toy_text"):
        return False
    if not hasattr(base, "P") or getattr(base, "fickle_passenger", False):
        return False
    wrappers_are_certain = all(
        type(layer) is gymnasium.wrappers.TimeLimit for layer in layers.kept[:-1]
    )
    rows = (outcomes for by_action in base.P.values() for outcomes in by_action.values())
    return wrappers_are_certain and all(sum(p > 0 for p, *_ in row) == 1 for row in rows)


def _join_episode(adapter: GymnasiumEnv, observation: Any, info: Any) -> None:
    """Learn what can be learnt of an episode that began before the adapter watched."""
    layers, watcher, inner = adapter._layers, adapter._watcher, adapter._masks.inner_watcher
    if observation is not None:
        watcher.observation = observation
    if (mask := mask_in(observation, info or {})) is not None:
        watcher.mask = inner.mask = mask
    env: Any = layers.outermost
    base: Any = layers.base
    if (
        watcher.observation is None
        and env.has_wrapper_attr("has_reset")
        and not env.get_wrapper_attr("has_reset")
    ):
        watcher.over = True
    elif type(base).__name__ == "TaxiEnv" and watcher.mask is None and hasattr(base, "s"):
        watcher.mask = inner.mask = base.action_mask(base.s)
