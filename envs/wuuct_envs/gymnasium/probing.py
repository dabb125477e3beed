"""Trial episodes on copies: how can the state be saved, and does chance play a part?"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

from ale_py.env import AtariEnv
from gymnasium import wrappers

from wuuct import Sampled
from wuuct.extend import borrowed, check_choice, freeze, global_generators, saving_error, thaw
from wuuct_envs.gymnasium.actions import Actions
from wuuct_envs.gymnasium.adapter import GymnasiumEnv, NeedingSeed, Traits, make_copy
from wuuct_envs.gymnasium.mujoco import has_simulation, model_of
from wuuct_envs.gymnasium.rebuilding import Recipe, lost_arguments
from wuuct_envs.gymnasium.replay import has_box2d_world
from wuuct_envs.gymnasium.stack import Stack
from wuuct_envs.gymnasium.tabular import is_certain
from wuuct_envs.gymnasium.watching import Env, mask_in
from wuuct_envs.saving.adapter import chance_in, constant_tables
from wuuct_envs.saving.layers import Layers

logger = logging.getLogger("wuuct")

_UNSEEDED_EPISODES, _UNSEEDED_STEPS = 4, 30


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
    layers = Stack(env)
    base = layers.base
    name = base.spec.id if base.spec else type(base).__name__
    Actions(name, env.action_space, grid)  # Refuses a space that will not do, before any trial.
    with borrowed(global_generators()):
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
    draws_idly = stochastic is None and not (traits.stochastic or traits.must_not_draw)
    adapter = GymnasiumEnv(env, traits, trusts_table=draws_idly)
    _join_episode(adapter, observation, info)
    return adapter


def _ways(traits: Traits, base: Any, saving: str | None) -> list[Traits]:
    """Fastest first."""
    if isinstance(base, AtariEnv):
        return [replace(traits, saving="emulator")]
    names = {None: ["attributes", "replay"], "everything": ["attributes"], "replay": ["replay"]}
    ways = [replace(traits, saving=name) for name in names[saving]]
    if saving is None and has_simulation(base):
        ways.insert(0, replace(traits, saving="mujoco", model=model_of(base)))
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
    name = ways[0].name
    has_statistics = any(isinstance(e, wrappers.RecordEpisodeStatistics) for e in layers.bystanders)
    if has_statistics and "of the live environment" in str(failures[-1][1]):
        name += " (whose copies lack RecordEpisodeStatistics, so no wrapper may read its info)"
    raise saving_error(name, failures)


def _trial(layers: Layers, traits: Traits, find_tables: bool) -> Traits:
    """Raises unless one copy replays what another did."""
    is_rebuilt = traits.saving in ("replay", "emulator")
    packed = freeze(layers.pack(Recipe.of(layers.base) if is_rebuilt else None))
    if find_tables:
        with closing(make_copy(thaw(packed), traits)) as env:
            traits = replace(traits, tables=constant_tables(env))
    with (
        closing(make_copy(thaw(packed), traits)) as first,
        closing(make_copy(thaw(packed), traits)) as second,
    ):
        chance = chance_in(first, second, partial(GymnasiumEnv, layers.outermost, traits))
        if traits.saving == "replay" and not _replays_without_a_seed(first, second):
            traits = NeedingSeed(**vars(traits))
        first.reset(0)
    has_other_dice = chance.uses_globals or chance.most_generators > 1
    stochastic = chance.varied or (chance.drew and not is_certain(layers, has_other_dice))
    return replace(
        traits,
        stochastic=stochastic,
        masks_in_answers=first._masks.inner_watcher.mask is not None,
        private_generators=chance.most_generators > 1,
        uses_globals=chance.uses_globals,
        must_not_draw=not (stochastic or chance.drew),
    )


def _replays_without_a_seed(first: GymnasiumEnv, second: GymnasiumEnv) -> bool:
    """Not if `reset` then seeds a generator from the system."""

    def rewards(env: GymnasiumEnv, rng: Random) -> Iterator[float]:
        for _ in range(_UNSEEDED_STEPS):
            if legal := env.legal_actions():
                action = legal.draw(rng) if isinstance(legal, Sampled) else rng.choice(legal)
                yield env.step(action)[0]

    with suppress(Exception):  # Its reset may demand a seed.
        for seed in range(_UNSEEDED_EPISODES):
            first.reset(None)
            start, paid = freeze(first.snapshot()), list(rewards(first, Random(seed)))
            second.restore(thaw(start))
            if paid != list(rewards(second, Random(seed))):
                return False
        return True
    return False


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
