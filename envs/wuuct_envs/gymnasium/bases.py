"""Saving an innermost environment whose state lies outside Python."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
from ale_py import ALEState

from wuuct import InvalidEnvironmentError
from wuuct.contracts.pickling import digest, reseed_generators
from wuuct_envs.gymnasium.watching import Journal, LastAction

_PCG_STREAM = 0x5851F42D4C957F2D14057B7EF767814F  # Any odd number.


def reseed_base(base: Any, seed: int) -> np.random.Generator:
    """Reseed `np_random` in place, which is ten times as fast as making a new generator."""
    generator: np.random.Generator = base.np_random
    if isinstance(generator.bit_generator, np.random.PCG64):
        state = int.from_bytes(hashlib.blake2b(b"%d" % seed, digest_size=16).digest())
        generator.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": state, "inc": _PCG_STREAM},
            "has_uint32": 0,
            "uinteger": 0,
        }
    else:
        reseed_generators([generator], seed)
    return generator


class NativeState(ABC):
    def __init__(self, name: str, base: Any) -> None:
        self._name = name
        self._base = base

    @abstractmethod
    def save(self) -> object: ...

    @abstractmethod
    def load(self, saved: Any) -> None: ...

    @abstractmethod
    def key(self) -> Hashable: ...

    def require_known(self) -> None:  # noqa: B027
        """Raise if the state of the episode under way cannot be saved."""

    def reseeded(self, seed: int) -> None:  # noqa: B027
        """The base has just got a generator with this seed."""


class Replay(NativeState):
    """Restores by playing the episode again, so the cost grows with its length."""

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self._journal = Journal.on(base)

    def require_known(self) -> None:
        if self._journal.start is None:
            raise InvalidEnvironmentError(
                f"{self._name} can only be saved by replaying its episode, whose start the adapter "
                "has not seen: call wuuct.adapt(env) before env.reset()"
            )

    def save(self) -> object:
        journal = self._journal
        return journal.start, journal.events, self.key()

    def load(self, saved: Any) -> None:
        start, events, key = saved
        if start is None:
            return
        base = self._base
        settings, arguments, generator_state = start
        vars(base).update(settings)
        base.np_random.bit_generator.state = generator_state
        base.reset(**arguments)
        for is_step, value in events:
            if is_step:
                base.step(value)
            else:
                reseed_base(base, value)
                self.reseeded(value)
        if self.key() != key:
            raise InvalidEnvironmentError(
                f"replaying the episode of {self._name} led to another state, so more than its "
                "seed and actions shapes it: write a wuuct.Environment with its own snapshot()"
            )

    def key(self) -> Hashable:
        return digest(self._journal.observation)

    def reseeded(self, seed: int) -> None:
        self._journal.events.append((False, seed))


class Emulator(NativeState):
    """The Arcade Learning Environment's own snapshots."""

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self._last = LastAction.on(base)

    def save(self) -> object:
        return self._base.ale.cloneState().serialize(), self._held()

    def load(self, saved: Any) -> None:
        state, held = saved
        self._base.ale.restoreState(ALEState(state))
        if isinstance(self._base.ale, StickyEmulator):
            self._base.ale.held = held

    def key(self) -> Hashable:
        ale = self._base.ale
        return ale.getRAM().tobytes(), ale.getEpisodeFrameNumber()

    def _held(self) -> tuple[int, float]:
        base = self._base
        if isinstance(base.ale, StickyEmulator):
            return base.ale.held
        # The emulator does not tell. The last action asked for is the likeliest.
        return (0 if base.continuous else base._action_set[self._last.action].value), 1.0


class StickyEmulator:
    """Adds sticky actions to a copy's emulator, whose own would outlive a restore."""

    def __init__(self, base: Any, probability: float) -> None:
        self.held = (0, 1.0)
        self._ale = base.ale
        self._base = base
        self._probability = probability

    @classmethod
    def install(cls, base: Any) -> None:
        probability = base.ale.getFloat("repeat_action_probability")
        if probability > 0:
            base.ale.setFloat("repeat_action_probability", 0.0)
            base.load_game()
            base.ale = cls(base, probability)

    def act(self, action: Any, strength: float = 1.0) -> int:
        if self._base.np_random.random() >= self._probability:
            self.held = (getattr(action, "value", action), strength)
        reward: int = self._ale.act(*self.held)
        return reward

    def reset_game(self) -> None:
        self.held = (0, 1.0)
        self._ale.reset_game()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ale, name)
