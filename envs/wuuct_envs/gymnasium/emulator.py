"""The state of the Arcade Learning Environment under Gymnasium."""

from collections.abc import Hashable
from typing import Any

from ale_py import ALEState

from wuuct_envs.atari import Lives
from wuuct_envs.gymnasium.bases import NativeState
from wuuct_envs.gymnasium.watching import Hook


class _Memory(Hook):
    """What the emulator's state leaves out: the action that stickiness may repeat, and lives."""

    attribute = "_wuuct_journal"
    action: Any = 0

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._base = env
        self.lives = Lives().after(env.ale)

    def step(self, action: Any) -> Any:
        self.action, answer = action, self._inner_step(action)
        self.lives = self.lives.after(self._base.ale)
        return answer

    def reset(self, **arguments: Any) -> Any:
        self.action, answer = 0, self._inner_reset(**arguments)
        self.lives = Lives().after(self._base.ale)
        return answer


class Emulator(NativeState):
    """The Arcade Learning Environment's own snapshots."""

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self._last = _Memory.on(base)

    def save(self) -> object:
        return self._base.ale.cloneState().serialize(), self._held(), tuple(self._last.lives)

    def load(self, saved: Any) -> None:
        state, held, lives = saved
        self._last.lives = Lives(*lives)
        self._base.ale.restoreState(ALEState(state))
        if isinstance(self._base.ale, StickyEmulator):
            self._base.ale.held = held

    def key(self) -> Hashable:
        ale = self._base.ale
        return ale.getRAM().tobytes(), ale.getEpisodeFrameNumber()

    @property
    def is_sticky(self) -> bool:
        return bool(self._base.ale.getFloat("repeat_action_probability"))

    def lives_left(self) -> int:
        return self._last.lives.left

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
