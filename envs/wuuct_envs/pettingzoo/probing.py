"""Whether a PettingZoo game can be searched, and what trial episodes show of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pettingzoo import AECEnv

from wuuct import ConfigError
from wuuct.extend import borrowed, check_choice, freeze, global_generators, saving_error, thaw
from wuuct_envs.pettingzoo.adapter import PettingZooEnv, Traits, layers_of, make_copy
from wuuct_envs.saving.adapter import chance_in, constant_tables

_HIDE_INFORMATION = ("pettingzoo.classic.rlcard_envs.", "pettingzoo.classic.hanabi.")


def build_adapter(
    game: Any,
    *,
    see_hidden: bool = False,
    stochastic: bool | None = None,
    grid: int | Sequence[int] | None = None,
    saving: str | None = None,
) -> PettingZooEnv:
    """`game` takes no step."""
    check_choice("see_hidden", see_hidden, (True, False))
    check_choice("stochastic", stochastic, (None, True, False))
    check_choice("saving", saving, (None, "everything"))
    base = game.unwrapped
    metadata = getattr(base, "metadata", {})
    name = f"pettingzoo/{metadata.get('name') or type(base).__name__}"
    if not (isinstance(game, AECEnv) and isinstance(base, AECEnv)) or metadata.get(
        "is_parallelizable"
    ):
        raise ConfigError(
            f"{name} cannot be searched: its players move simultaneously (it is parallel, or its "
            "metadata has is_parallelizable), and search would let one see the other's move"
        )
    if not see_hidden and any(
        each.__module__.startswith(_HIDE_INFORMATION) for each in type(base).__mro__
    ):
        raise ConfigError(
            f"{name} hides information, and search would read the hidden cards: "
            "pass see_hidden=True (-o see_hidden=true) if it may"
        )
    with borrowed(global_generators()):
        try:
            traits = _trial(game, Traits(name, grid), find_tables=saving is None)
        except Exception as error:
            raise saving_error(name, [("attributes", error)]) from error
    if stochastic is not None:
        traits = replace(traits, stochastic=stochastic, must_not_draw=False)
    return PettingZooEnv(game, traits)


def _trial(game: Any, traits: Traits, find_tables: bool) -> Traits:
    packed = freeze(layers_of(game).pack())
    traits = replace(traits, plays_on=_plays_on(make_copy(thaw(packed), traits)))
    if find_tables:
        traits = replace(traits, tables=constant_tables(make_copy(thaw(packed), traits)))
    first, second = (make_copy(thaw(packed), traits) for _ in range(2))
    chance = chance_in(first, second, partial(PettingZooEnv, game, traits))
    stochastic = chance.drew or chance.varied
    return replace(
        traits,
        stochastic=stochastic,
        has_generators=chance.most_generators > 0,
        uses_globals=chance.uses_globals,
        must_not_draw=not stochastic,
    )


def _plays_on(copy: PettingZooEnv) -> bool:
    """Does another round begin once every agent has left?"""
    game = copy.pettingzoo_env
    with suppress(Exception):
        game.reset(seed=0)
        game.unwrapped.truncations.update(dict.fromkeys(game.agents, True))
        for _ in list(game.agents):
            game.step(None)
        return not copy._is_over()
    return False
