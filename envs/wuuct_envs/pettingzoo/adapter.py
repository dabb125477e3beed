"""A PettingZoo AEC environment behind the `Environment` contract."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo.utils import wrappers

from wuuct import Action, Sampled
from wuuct.extend import (
    Reward,
    digest,
    dump_parts,
    load_parts,
    reseed_generators,
)
from wuuct_envs.gymnasium.actions import Actions, signature
from wuuct_envs.gymnasium.masks import read_mask
from wuuct_envs.gymnasium.observations import as_array
from wuuct_envs.gymnasium.watching import mask_in
from wuuct_envs.saving import attributes
from wuuct_envs.saving.adapter import Layered
from wuuct_envs.saving.layers import Layers, unpack

# Search makes only legal moves, so the last of these changes nothing either.
_BYSTANDERS = frozenset(
    {"OrderEnforcingWrapper", "AssertOutOfBoundsWrapper", "CaptureStdoutWrapper", "RecordVideo"}
    | {"TerminateIllegalWrapper"}
)


@dataclass(frozen=True)
class Traits:
    """What trial episodes have shown of a game."""

    name: str
    grid: int | Sequence[int] | None = None
    tables: frozenset[attributes.Place] = frozenset()
    stochastic: bool = True
    has_generators: bool = True
    uses_globals: bool = True
    must_not_draw: bool = False
    plays_on: bool = False
    """A wrapper may begin another round, so the game is over only when no agent is left."""


def layers_of(game: Any) -> Layers:
    def is_bystander(layer: Any) -> bool:
        kind = type(layer)
        return kind.__module__.startswith("pettingzoo.utils.") and kind.__name__ in _BYSTANDERS

    return Layers(game, wrappers.BaseWrapper, is_bystander)


class PettingZooEnv(Layered):
    """Made by `wuuct.make` and `wuuct.adapt`. Step either it or `pettingzoo_env`.

    Players are numbered as `possible_agents` lists them. An agent that is out of a game that goes
    on has the one action None, as in PettingZoo.
    """

    _traits: Traits

    def __init__(self, game: Any, traits: Traits, *, is_copy: bool = False) -> None:
        self.pettingzoo_env = game
        self.stochastic = traits.stochastic
        self.uses_global_generators = traits.uses_globals
        self._traits = traits
        self._is_copy = is_copy
        self._layers = layers_of(game)
        self._game = self._layers.kept[0]
        self._agents = list(self._game.possible_agents)
        self.rewards_per_step = len(self._agents) if len(self._agents) > 2 else 0
        self._tables = attributes.Tables(
            self._layers.kept, traits.tables, frozenset(), self._layers.base
        )
        self._known_actions: dict[Hashable, Actions] = {}

    def to_pettingzoo(self, action: Action) -> Any:
        """The action of the agent to move, as `pettingzoo_env.step` takes it."""
        return (
            action
            if action is None or type(action) is int
            else self._actions().to_gymnasium(action)
        )

    def reset(self, seed: int | None = None) -> None:
        self._marks = []
        self.pettingzoo_env.reset(seed=None if seed is None else int(seed))

    def legal_actions(self) -> Sequence[Action] | Sampled:
        game = self._game
        if not hasattr(game, "terminations") or self._is_over():
            return ()
        if game.terminations[agent := game.agent_selection] or game.truncations[agent]:
            return (None,)
        mask, actions = mask_in(game.observe(agent), game.infos.get(agent, {})), self._actions()
        return actions.legal if mask is None else read_mask(self._traits.name, actions, mask)

    def step(self, action: Action) -> tuple[Reward, bool]:
        mover = self.player()
        self.pettingzoo_env.step(self.to_pettingzoo(action))
        paid = self._game.rewards
        rewards = tuple([float(paid.get(agent, 0.0)) for agent in self._agents])
        # One number lets the faster search for one player or two opponents take it.
        is_one_number = len(rewards) == 1 or (len(rewards) == 2 and rewards[0] == -rewards[1])
        return rewards[mover] if is_one_number else rewards, self._is_over()

    def player(self) -> int:
        agent = getattr(self._game, "agent_selection", None)
        return self._agents.index(agent) if agent in self._agents else 0

    def snapshot(self) -> object:
        return self._stamp(), dump_parts(self._states(), self._layers.places)

    def restore(self, snapshot: Any) -> None:
        identity, saved = snapshot
        self._require_fit(identity)
        layers = self._layers.kept
        for layer, state, left_out in zip(
            layers, load_parts(saved, layers), self._tables.left_out, strict=True
        ):
            attributes.load_state(layer, state, left_out)
        for layer in self._layers.bystanders:
            if "_prev_obs" in vars(layer):  # It would judge the next move by another state's mask.
                vars(layer).update(_prev_obs=None, _prev_info=None, _terminated=False)
        if self._is_copy and self._traits.must_not_draw:
            self._watch_generators()

    def reseed(self, seed: int) -> None:
        self._marks = []
        reseed_generators(self._generators(), seed)

    def key(self) -> Hashable:
        return digest(
            list(map(attributes.comparable, self._states())), self._layers.places, sorts_sets=True
        )

    def observe(self) -> NDArray[Any]:
        game = self._game
        seen, space = game.observe(agent := game.agent_selection), game.observation_space(agent)
        if isinstance(seen, dict) and "observation" in seen:
            seen, space = seen["observation"], space["observation"]
        return as_array(self._traits.name, space, seen)

    def all_actions(self) -> Sequence[Action] | None:
        return self._actions(self._agents[0]).all or None

    def render(self) -> NDArray[Any] | None:
        return None if (frame := self._rendered("rgb_array")) is None else np.asarray(frame)

    def render_text(self) -> str | None:
        if (text := self._rendered("ansi")) is not None:
            return str(text)
        seen = self._game.observe(self._agents[0])
        planes = np.asarray(seen.get("observation") if isinstance(seen, dict) else seen)
        if planes.ndim != 3 or planes.shape[2] != 2:
            return None
        # A board with a plane for each side, as the first player sees it.
        return "\n".join(
            " ".join("X" if x else "O" if o else "." for x, o in row) for row in planes
        )

    def display_name(self) -> str:
        return self._traits.name

    def close(self) -> None:
        if not self._is_copy:  # A copy owns nothing, and its close() might shut the user's window.
            self.pettingzoo_env.close()

    def __reduce__(self) -> tuple[Any, ...]:
        snapshot = self.snapshot()
        return make_copy, (self._layers.pack(), self._traits, self._tables.version), snapshot

    def stop_observing(self) -> None:
        self._layers.silence()

    def was_truncated(self) -> bool:
        return self._is_over() and not all(self._game.terminations.values())

    def left_out_of_snapshots(self) -> dict[str, Any]:
        traits = tuple(v for n, v in vars(self._traits).items() if n != "plays_on")
        return self._level() | {"traits": traits, "agents": self._agents}

    def _costly_attributes(self) -> dict[attributes.Place, Any]:
        return attributes.costly_attributes(self._layers.kept, frozenset())

    def _generators(self) -> list[Any]:
        if not self._traits.has_generators:
            return []
        return self._layers.generators_in(self._states())

    def _states(self) -> list[dict[str, Any]]:
        left_out = (names - {"_np_random"} for names in self._tables.left_out)
        return list(map(attributes.state_of, self._layers.kept, left_out))

    def _is_over(self) -> bool:
        game = self._game
        if self._traits.plays_on:
            return not game.agents
        ended, cut = game.terminations, game.truncations
        return all(ended[agent] or cut[agent] for agent in game.agents)

    def _actions(self, agent: Any = None) -> Actions:
        space = self._game.action_space(self._game.agent_selection if agent is None else agent)
        if (known := self._known_actions.get(form := signature(space))) is None:
            known = self._known_actions[form] = Actions(self._traits.name, space, self._traits.grid)
        return known

    def _rendered(self, mode: str) -> Any:
        base = self._layers.base
        if mode not in getattr(base, "metadata", {}).get("render_modes", ()):
            return None
        usual, base.render_mode = getattr(base, "render_mode", None), mode
        try:
            return base.render()
        finally:
            base.render_mode = usual


def make_copy(packed: Any, traits: Traits, tables_version: bytes | None = None) -> PettingZooEnv:
    """A headless copy, to be restored or reset."""
    twin = PettingZooEnv(unpack(*packed), traits, is_copy=True)
    if tables_version is not None:
        twin._tables.version = tables_version  # Digests of sets differ between processes.
    return twin
