"""Trial episodes on copies: how can the state be saved, and does chance play a part?"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from time import perf_counter
from typing import Any

import gymnasium
from ale_py.env import AtariEnv

from wuuct import InvalidEnvironmentError
from wuuct.contracts.pickling import freeze, generators_in
from wuuct.contracts.validation import check_choice
from wuuct.tasks.checks.walks import difference, global_generators_seeded, replay, rewind, walk
from wuuct_envs.gymnasium.actions import Actions
from wuuct_envs.gymnasium.adapter import GymnasiumEnv, Traits, make_copy
from wuuct_envs.gymnasium.attributes import large_attributes
from wuuct_envs.gymnasium.layers import Layers
from wuuct_envs.gymnasium.watching import Env, Watcher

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
    actions = Actions(name, env.action_space, grid)
    if isinstance(base, AtariEnv):
        methods = ["emulator"]
    else:
        methods = {None: ["attributes", "replay"], "everything": ["attributes"]}.get(
            saving, ["replay"]
        )
    failures = []
    for method in methods:
        try:
            traits = _trial(layers, Traits(name, actions, method), find_tables=saving is None)
            break
        except Exception as error:
            failures.append(f"by {method}, {type(error).__name__}: {error}".replace("\n", " "))
            cause = error
    else:
        raise InvalidEnvironmentError(
            f"the state of {name} cannot be saved ({'; '.join(failures)}): "
            "write a wuuct.Environment with snapshot() and restore()"
        ) from cause
    if stochastic is not None:
        traits = replace(traits, stochastic=stochastic, must_not_draw=False)
    adapter = GymnasiumEnv(env, traits)
    _join_episode(Watcher.on(env), layers, observation, info)
    return adapter


def _trial(layers: Layers, traits: Traits, find_tables: bool) -> Traits:
    """Raises unless one copy replays what another did."""
    rebuild_base = traits.saving != "attributes"
    packed = layers.pack(rebuild_base)
    with closing(make_copy(packed, traits)) as env:
        if find_tables:
            traits = replace(traits, tables=_constant_tables(env))
    drew = varied = private = False
    with closing(make_copy(packed, traits)) as first, closing(make_copy(packed, traits)) as second:
        deadline = perf_counter() + _TRIAL_SECONDS
        for seed in range(_MAX_TRIALS):
            first.reset(seed)
            masks_in_info = first._watcher.mask is not None
            walk(first, seed, _WALK_SECONDS, limit=seed)
            if not first.legal_actions():
                continue
            snapshot = freeze(first.snapshot())
            first.reseed(seed)
            generators = _generator_states(first)
            with global_generators_seeded(seed):
                original = walk(first, seed, _WALK_SECONDS)
            drew = drew or generators != _generator_states(first)
            private = private or any(map(generators_in, first._states()))
            with global_generators_seeded(seed):
                again = replay(rewind(second, snapshot, seed), original)
            if again.steps != original.steps:
                raise InvalidEnvironmentError(f"in a replay, {difference(original, again)}")
            with global_generators_seeded(seed + 1000):
                other = replay(rewind(second, snapshot, seed + 1000), original)
            varied = varied or other.steps != original.steps
            if seed >= 1 and perf_counter() > deadline:
                break
    stochastic = varied or (drew and not _has_certain_table(layers))
    return replace(
        traits,
        stochastic=stochastic,
        masks_in_info=masks_in_info,
        private_generators=private,
        must_not_draw=not (stochastic or drew),
    )


def _constant_tables(env: GymnasiumEnv) -> frozenset[tuple[int, str]]:
    constant = large_attributes(env._plain_layers).items()
    unchanged = set(constant)
    for seed in range(3):
        if unchanged:
            env.reset(seed)
            walk(env, seed, _WALK_SECONDS)
            unchanged &= large_attributes(env._plain_layers).items()
    return frozenset(place for place, _ in unchanged)


def _generator_states(env: GymnasiumEnv) -> object:
    private = [generators_in(state) for state in env._states()]
    return freeze((env._layers.base.np_random.bit_generator.state, private))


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


def _join_episode(watcher: Watcher, layers: Layers, observation: Any, info: Any) -> None:
    """Learn what can be learnt of an episode that began before the adapter watched."""
    if observation is not None:
        watcher.observation = observation
    if info is not None:
        watcher.mask = info.get("action_mask")
    if watcher.observation is not None:
        return
    env: Any = layers.outermost
    base: Any = layers.base
    if env.has_wrapper_attr("has_reset") and not env.get_wrapper_attr("has_reset"):
        watcher.over = True
    elif type(base).__name__ == "TaxiEnv" and watcher.mask is None and hasattr(base, "s"):
        watcher.mask = base.action_mask(base.s)
