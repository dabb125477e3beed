"""OpenSpiel's sequential games of perfect information, with or without chance."""

import sys
from collections.abc import Hashable, Sequence
from math import floor, inf
from operator import sub
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import ConfigError, Environment, Family, InvalidEnvironmentError, SearchConfig
from wuuct.extend import Adapter, Reward, attributes, import_extra

_STATES_KEPT = 2048
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's, for 64 bits.
_OWN_ATTRIBUTES = frozenset(
    {"state", "stochastic", "_game", "_name", "_saved", "_solo", "_pays_at_end_only", "_chance"}
    | {"rewards_per_step", "_shape", "_is_native"}
)


class OpenSpiel(Adapter):
    """Steps `state`, a `pyspiel.State`, and resolves chance nodes itself."""

    name_is_kind = True

    def __init__(self, state: Any) -> None:
        self.state = state
        self._game = game = state.get_game()
        kind = game.get_type()
        if reason := _refusal(kind):
            raise ConfigError(f"openspiel/{kind.short_name} cannot be searched: {reason}")
        self.stochastic = kind.chance_mode.name != "DETERMINISTIC"
        self._name = str(game)
        self._is_native = type(game).__module__.partition(".")[0] == "pyspiel"
        self._saved: dict[str, Any] = {}  # Deserializing would replay the whole game.
        self._solo = (players := game.num_players()) == 1
        is_duel = players == 2 and kind.utility.name in ("ZERO_SUM", "CONSTANT_SUM")
        self.rewards_per_step = 0 if self._solo or is_duel else players
        self._pays_at_end_only = kind.reward_model.name == "TERMINAL"
        self._chance = Random().getrandbits(63)
        self._shape: tuple[int, ...] | None = None

    def reset(self, seed: int | None = None) -> None:
        self.state = self._game.new_initial_state()
        self._chance = Random(None if seed is None else int(seed)).getrandbits(63)
        self._resolve_chance()

    def legal_actions(self) -> Sequence[int]:
        if self.state.is_chance_node():
            raise ConfigError(
                f"{self.display_name()} is at a chance node: apply its outcome, or call reset()"
            )
        actions: list[int] = self.state.legal_actions()
        return actions

    def step(self, action: int) -> tuple[Reward, bool]:
        state = self.state
        if self.rewards_per_step:
            earlier = state.returns()
            state.apply_action_with_legality_check(action)
            self._resolve_chance()
            return tuple(map(sub, state.returns(), earlier)), state.is_terminal()
        mover = state.current_player()
        before = 0.0 if self._pays_at_end_only else self._lead(mover)
        state.apply_action_with_legality_check(action)
        if self.stochastic:
            self._resolve_chance()
        done: bool = state.is_terminal()
        if self._pays_at_end_only and not done:
            return 0.0, False
        return self._lead(mover) - before, done

    def random_rollout(self, rng: Random, steps: int) -> tuple[Reward, int]:
        state, draw = self.state, rng.random
        earlier = state.returns() if self.rewards_per_step else None
        before = 0.0 if self._pays_at_end_only or earlier else self._lead(0)
        legal, apply, has_chance = state.legal_actions, state.apply_action, self.stochastic
        for taken in range(steps + 1):
            if not (actions := legal()) or taken == steps:
                break
            apply(actions[floor(draw() * len(actions))])
            while has_chance and state.is_chance_node():
                apply(_outcome(state.chance_outcomes(), self._next_chance()))
        if earlier:
            return tuple(map(sub, state.returns(), earlier)), taken
        return self._lead(0) - before, taken

    def snapshot(self) -> object:
        serialized = self.state.serialize()
        self._keep(serialized, self.state.clone())
        return self._name, serialized, self._chance

    def restore(self, snapshot: Any) -> None:
        name, serialized, chance = snapshot
        if name != self._name:
            raise InvalidEnvironmentError(
                f"a snapshot of {name} cannot be restored into {self._name}: use the same game"
            )
        if (state := self._saved.get(serialized)) is None:
            self._keep(serialized, state := self._game.deserialize_state(serialized))
        self.state, self._chance = state.clone(), chance

    def reseed(self, seed: int) -> None:
        self._chance = int(seed)

    def key(self) -> Hashable:
        state = self.state
        # The history does not say where it began. A Python game's serialized form is a pickle.
        return state.serialize() if self._is_native else (state.history_str(), str(state))

    def observe(self) -> NDArray[np.float32]:
        if self._shape is None:
            if not self._game.get_type().provides_observation_tensor:
                return super().observe()
            self._shape = tuple(self._game.observation_tensor_shape())
        numbers = self.state.observation_tensor(self.player())
        return np.fromiter(numbers, np.float32, len(numbers)).reshape(self._shape)

    def all_actions(self) -> Sequence[int]:
        return range(self._game.num_distinct_actions())

    def player(self) -> int:
        player: int = self.state.current_player()
        return player if player > 0 else 0

    def render_text(self) -> str:
        return str(self.state)

    def action_name_now(self, action: int) -> str:
        name: str = self.state.action_to_string(action)
        return name

    def display_name(self) -> str:
        return f"openspiel/{self._game.get_type().short_name}"

    def recommended_config(self) -> SearchConfig:
        return SearchConfig(
            simulations=1000,
            discount=1.0,
            exploration=0.5,
            expand_probability=1.0,
            rollout_steps=1000,
            solver=not self.stochastic,
            max_return=self._max_return(),
        )

    def __wuuct_lacks__(self) -> set[str]:
        return {"transpositions"} if type(self).key is OpenSpiel.key else set()

    def __reduce__(self) -> tuple[Any, ...]:
        game = self._game
        # Not by its text, in which a parameter such as "5" would become a number.
        loader = game.get_type().short_name if self._is_native else type(game)
        return _load, (loader, game.get_parameters(), self._name), self.snapshot()

    def __deepcopy__(self, memo: dict[int, Any]) -> "OpenSpiel":
        """It shares the game, which never changes, and so need not load it again."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), state=self.state.clone(), _saved={})
        return twin

    def __setstate__(self, snapshot: object) -> None:
        self.restore(snapshot)

    def left_out_of_snapshots(self) -> dict[str, Any]:
        added = {n: value for n, value in attributes(self).items() if n not in _OWN_ATTRIBUTES}
        return {"game": self._name, **added}

    def _keep(self, serialized: str, state: Any) -> None:
        if len(self._saved) >= _STATES_KEPT:
            self._saved.clear()
        self._saved[serialized] = state

    def _max_return(self) -> float | None:
        """Only a game that pays at its end alone has the same bound in every state."""
        if not self._pays_at_end_only or self.stochastic:
            return None
        high, low = self._game.max_utility(), self._game.min_utility()
        bound: float = high if self._solo or self.rewards_per_step else (high - low) / 2
        return bound if 0 <= bound < inf else None

    def _lead(self, player: int) -> float:
        """The player's returns so far, centred so that a constant sum becomes zero."""
        returns: list[float] = self.state.returns()
        return returns[0] if self._solo else (returns[player] - returns[1 - player]) / 2

    def _resolve_chance(self) -> None:
        while self.state.is_chance_node():
            self.state.apply_action(_outcome(self.state.chance_outcomes(), self._next_chance()))

    def _next_chance(self) -> float:
        """From 0 to 1. The generator's whole state is one integer, so snapshots stay small."""
        self._chance = (self._chance * _MULTIPLIER + _INCREMENT) % 2**64
        return self._chance / 2**64


def _outcome(outcomes: list[tuple[int, float]], draw: float) -> int:
    for outcome, probability in outcomes:
        if (draw := draw - probability) < 0:
            return outcome
    return outcomes[-1][0]


def _refusal(kind: Any) -> str | None:
    if kind.dynamics.name != "SEQUENTIAL":
        return "its players do not take turns, and wuuct needs a sequential game"
    if kind.information.name != "PERFECT_INFORMATION":
        return "it hides information, and search would read the hidden part"
    if kind.chance_mode.name == "SAMPLED_STOCHASTIC":
        return "it draws chance from a generator that cannot be reseeded"
    return None


def _load(loader: Any, parameters: dict[str, Any], name: str) -> OpenSpiel:
    """`loader` is a game's short name, or the class of one that is written in Python."""
    pyspiel = import_extra("pyspiel", "openspiel")
    try:
        game = pyspiel.load_game(loader, parameters) if type(loader) is str else loader(parameters)
    except (pyspiel.SpielError, TypeError) as error:
        raise InvalidEnvironmentError(
            f"workers cannot load {name} again from its parameters ({error}): load it from a file "
            "with pyspiel.load_game, or use workers=0"
        ) from error
    env = OpenSpiel(game.new_initial_state())
    env._name = name  # It now spells out the defaults too.
    return env


def _ids() -> list[str]:
    return [
        f"openspiel/{kind.short_name}"
        for kind in import_extra("pyspiel", "openspiel").registered_games()
        if kind.default_loadable and not _refusal(kind)
    ]


def _make(id: str, /, **options: Any) -> Environment | None:
    pyspiel = import_extra("pyspiel", "openspiel")
    name = id.removeprefix("openspiel/")
    if name.startswith("python_") and name not in pyspiel.registered_names():
        import_extra("open_spiel.python.games", "openspiel")
    kind = next((kind for kind in pyspiel.registered_games() if kind.short_name == name), None)
    if kind is None:
        return None
    # Checked here, because OpenSpiel also prints its errors.
    known = kind.parameter_specification
    for option, value in options.items():
        if option not in known:
            raise ConfigError(f"{id} has no option {option!r}. Its options: {', '.join(known)}")
        if isinstance(known[option], float) and isinstance(value, int):
            options[option] = float(value)
    try:
        env = OpenSpiel(pyspiel.load_game(name, options).new_initial_state())
    except pyspiel.SpielError as error:
        raise ConfigError(f"wrong options for {id}: {error}") from error
    env.reset(0)
    return env


def adapt(obj: Any, /, **options: Any) -> Environment | None:
    """Takes a game, or a live state that the caller may go on moving."""
    pyspiel = sys.modules.get("pyspiel")
    if pyspiel is None or not isinstance(obj, (pyspiel.Game, pyspiel.State)):
        return None
    if options:
        raise ConfigError("an OpenSpiel game takes its options in pyspiel.load_game")
    if isinstance(obj, pyspiel.State):
        return OpenSpiel(obj)
    env = OpenSpiel(obj.new_initial_state())
    env.reset(0)
    return env


FAMILY = Family(ids=_ids, make=_make)
