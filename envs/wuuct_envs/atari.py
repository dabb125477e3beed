"""Atari 2600 games, directly on the Arcade Learning Environment."""

from collections import deque
from collections.abc import Hashable, Sequence
from functools import cache, partial
from random import Random
from typing import Any, NamedTuple

import numpy as np
from ale_py import ALEInterface, ALEState, LoggerMode, roms
from numpy.typing import NDArray

from wuuct import Environment, EpisodeOverError, Family, InvalidEnvironmentError, SearchConfig
from wuuct.extend import (
    Adapter,
    attributes,
    call_factory,
    check_choice,
    check_integer,
    check_number,
)

FRAMES_PER_STEP = 4
STACKED_FRAMES = 4
FRAME_SIDE = 84
_TWO_PLAYER_ROMS = {"combat", "joust", "maze_craze", "warlords"}
_STEPS_PER_MARK = 32
_OWN_ATTRIBUTES = frozenset(
    {"game", "observation", "sticky", "noop_max", "max_frames", "stochastic", "_rules", "_ale"}
    | {"_joystick", "_actions", "_start", "_frames", "_is_unobserved", "_marks", "_last_action"}
    | {"_lives", "_chance", "_screen_is_current"}
)

Image = NDArray[np.uint8]


class _Mark(NamedTuple):
    """An earlier emulator state, and the joystick of each frame of each step since."""

    state: bytes
    steps: tuple[bytes, ...]


class Lives(NamedTuple):
    """The emulator's count falls to 0 at any end, and is not part of its state in every game."""

    left: int = 0
    most: int = 0

    def after(self, ale: Any) -> "Lives":
        if (now := ale.lives()) == self.left:
            return self
        # A game that never has a second life has none. Nor are several lost at once.
        if not now and ale.game_over() and (self.most == 1 or self.left > 1):
            return self
        return Lives(now, max(now, self.most))


class _Snapshot(NamedTuple):
    rules: tuple[object, ...]
    state: bytes
    marks: tuple[_Mark, ...]
    frames: tuple[bytes, ...] | None
    last_action: int
    chance: int
    lives: Lives


class Atari(Adapter):
    """One game. A step is four frames; actions are indexes into the minimal action set.

    The emulator's state holds no screen. So that steps need not draw one, the adapter keeps a
    slightly older state and the inputs since, and replays them when it is first asked for
    pixels. From then on it keeps the frames as it goes.

    Args:
        game: A ROM of ale-py, such as `"ms_pacman"`.
        observation: `"pixels"` (4 x 84 x 84 grey bytes, oldest first) or `"ram"` (128 bytes).
        sticky: The chance that a frame repeats the last frame's action. Gymnasium's v5 has 0.25.
        noop_max: An episode starts after 1 to this many idle frames, drawn from the seed.
        max_frames: The episode's length limit.
    """

    # Qbert's rare inexact restore must not stop a planner, and loading a ROM holds the GIL.
    skips_start_up_trials = name_is_kind = True
    frames_per_step = FRAMES_PER_STEP

    def __init__(
        self,
        game: str,
        *,
        observation: str = "pixels",
        sticky: float = 0.0,
        noop_max: int = 30,
        max_frames: int = 108_000,
    ) -> None:
        check_choice("game", game, games())
        check_choice("observation", observation, ("pixels", "ram"))
        self.game = game
        self.observation = observation
        self.sticky = check_number("sticky", sticky, 0, 1)
        self.noop_max = check_integer("noop_max", noop_max, 0, 10_000)
        self.max_frames = check_integer("max_frames", max_frames, self.noop_max + 2, 2**31 - 1)
        self.stochastic = self.sticky > 0
        self._rules = (game, observation, self.sticky, self.max_frames)

        ALEInterface.setLoggerMode(LoggerMode.Error)
        self._ale = ale = ALEInterface()
        # The emulator's own stickiness remembers an action that its state leaves out.
        ale.setFloat("repeat_action_probability", 0.0)
        ale.setInt("random_seed", 0)
        ale.setInt("max_num_frames_per_episode", self.max_frames)
        ale.loadROM(str(roms.get_rom_path(game)))
        ale.reset_game()
        self._joystick = [action.value for action in ale.getMinimalActionSet()]
        self._actions = tuple(range(len(self._joystick)))
        self._start: bytes = ale.cloneState().serialize()
        self._frames: deque[Image] | None = None
        self._is_unobserved = False
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        rng = Random(None if seed is None else int(seed))
        self._ale.restoreState(ALEState(self._start))
        self._marks = [(self._start, list[bytes]())]
        if self._frames is not None:
            self._frames.clear()
        self._last_action, self._lives = 0, Lives()
        self._chance = rng.getrandbits(63)
        self._advance(bytes(rng.randint(1, max(1, self.noop_max))))

    def legal_actions(self) -> Sequence[int]:
        return () if self._ale.game_over() else self._actions

    def step(self, action: int) -> tuple[float, bool]:
        if action not in self.legal_actions():
            if self._ale.game_over():
                raise EpisodeOverError(f"the episode of {self.display_name()} is over: reset it")
            check_integer(f"an action of {self.display_name()}", action, 0, self._actions[-1])
        wanted = self._joystick[action]
        if not self.stochastic:
            inputs = [wanted] * FRAMES_PER_STEP
        else:
            rng = Random(self._chance)
            self._chance = rng.getrandbits(63)
            inputs = []
            for _ in range(FRAMES_PER_STEP):
                if rng.random() >= self.sticky:
                    self._last_action = wanted
                inputs.append(self._last_action)
        return self._advance(bytes(inputs)), self._ale.game_over()

    def snapshot(self) -> object:
        if self._is_unobserved:
            # Half the size, and quicker to pickle.
            return self._ale.cloneState().serialize(), self._last_action, self._chance, *self._lives
        frames = self._frames
        return _Snapshot(
            self._rules,
            self._ale.cloneState().serialize(),
            tuple(_Mark(state, tuple(steps)) for state, steps in self._marks),
            None
            if frames is None
            else tuple(self._small(frames, i).tobytes() for i in range(len(frames))),
            self._last_action,
            self._chance,
            self._lives,
        )

    def restore(self, snapshot: Any) -> None:
        if self._is_unobserved and type(snapshot) is tuple:
            state, self._last_action, self._chance, *lives = snapshot
            self._lives = Lives(*lives)
            self._ale.restoreState(ALEState(state))
            return
        # The emulator would take another game's state without a word, or crash on it.
        if not isinstance(snapshot, _Snapshot) or snapshot.rules != self._rules:
            origin = snapshot.rules if isinstance(snapshot, _Snapshot) else type(snapshot).__name__
            raise InvalidEnvironmentError(
                f"a snapshot of {origin} cannot be restored into {self._rules}: "
                "use the same game with the same options"
            )
        self._ale.restoreState(ALEState(snapshot.state))
        self._marks = [(state, list(steps)) for state, steps in snapshot.marks]
        self._last_action, self._chance = snapshot.last_action, snapshot.chance
        self._lives = snapshot.lives
        self._frames = None
        if snapshot.frames is not None:
            shape = (FRAME_SIDE, FRAME_SIDE)
            images = (np.frombuffer(frame, np.uint8).reshape(shape) for frame in snapshot.frames)
            self._frames = deque(images, STACKED_FRAMES)
        self._screen_is_current = False

    def reseed(self, seed: int) -> None:
        self._chance = int(seed)

    def key(self) -> Hashable:
        return self._ale.getRAM().tobytes(), self._ale.getEpisodeFrameNumber(), self._last_action

    def observe(self) -> Image:
        if self.observation == "ram":
            return self.ram()
        frames = self._frames if self._frames is not None else self._redraw()
        self._frames = frames
        images = [self._small(frames, index) for index in range(len(frames))]
        return np.stack([images[0]] * (STACKED_FRAMES - len(images)) + images)

    def ram(self) -> Image:
        """The console's 128 bytes, whatever `observation` is."""
        return self._ale.getRAM()

    def all_actions(self) -> Sequence[int]:
        return self._actions

    def render(self) -> Image:
        if not self._screen_is_current:
            self._redraw()
        return self._ale.getScreenRGB()

    def lives_left(self) -> int:
        return self._lives.left

    def novelty_features(self) -> bytes:
        return self._ale.getRAM().tobytes()

    def action_name(self, action: int) -> str:
        name: str = self._ale.getMinimalActionSet()[action].name
        return name

    def display_name(self) -> str:
        return f"atari/{self.game}"

    def recommended_config(self) -> SearchConfig:
        return recommended_for_atari(self.stochastic)

    def __reduce__(self) -> tuple[Any, ...]:
        options = ("observation", "sticky", "noop_max", "max_frames")
        build = partial(type(self), **{name: getattr(self, name) for name in options})
        return build, (self.game,), self.snapshot()

    def __setstate__(self, snapshot: object) -> None:
        self.restore(snapshot)

    def stop_observing(self) -> None:
        self._is_unobserved = type(self) is Atari  # A subclass may read the screen for its rewards.

    def was_truncated(self) -> bool:
        return bool(self._ale.game_truncated() and not self._ale.game_over(with_truncation=False))

    def left_out_of_snapshots(self) -> dict[str, Any]:
        added = {n: value for n, value in attributes(self).items() if n not in _OWN_ATTRIBUTES}
        return {"rules": self._rules, **added}

    def _advance(self, inputs: bytes) -> float:
        reward = self._emulate_and_mark(inputs)
        self._lives = self._lives.after(self._ale)
        return reward

    def _emulate_and_mark(self, inputs: bytes) -> float:
        if self._is_unobserved:
            return self._emulate(inputs, None)
        marks = self._marks
        if len(marks[-1][1]) >= _STEPS_PER_MARK:
            marks.append((self._ale.cloneState().serialize(), []))
        marks[-1][1].append(inputs)
        if len(marks) > 1 and len(marks[-1][1]) >= STACKED_FRAMES:
            del marks[0]
        self._screen_is_current = True
        return self._emulate(inputs, self._frames)

    def _emulate(self, inputs: bytes, frames: deque[Image] | None) -> float:
        ale = self._ale
        if frames is None:
            return float(sum(map(ale.act, inputs)))
        reward = sum(map(ale.act, inputs[:-1]))
        before = ale.getScreenGrayscale()
        reward += ale.act(inputs[-1])
        screen = ale.getScreenGrayscale()
        # Some sprites are drawn on every other frame only.
        frames.append(np.maximum(before, screen, out=screen) if len(inputs) > 1 else screen)
        return float(reward)

    def _redraw(self) -> deque[Image]:
        """Replay the last steps, which brings back the screen and gives the last frames."""
        present = self._ale.cloneState()
        self._ale.restoreState(ALEState(self._marks[0][0]))
        steps = [inputs for _, since in self._marks for inputs in since]
        frames: deque[Image] = deque(maxlen=STACKED_FRAMES)
        for index, inputs in enumerate(steps):
            self._emulate(inputs, frames if index >= len(steps) - STACKED_FRAMES else None)
        self._ale.restoreState(present)
        self._screen_is_current = True
        return frames

    @staticmethod
    def _small(frames: deque[Image], index: int) -> Image:
        """Frames shrink when first looked at: a rollout may never look."""
        if frames[index].shape != (FRAME_SIDE, FRAME_SIDE):
            import cv2

            size = (FRAME_SIDE, FRAME_SIDE)
            small = cv2.resize(frames[index], size, interpolation=cv2.INTER_AREA)
            frames[index] = np.asarray(small, np.uint8)
        return frames[index]


def recommended_for_atari(stochastic: bool) -> SearchConfig:
    return SearchConfig(
        env_steps=1000,
        selection="ucb" if stochastic else "frontier",
        action_repeat=4,
        max_depth=None if stochastic else 128,
        rollout_steps=8,
        discount=0.995,
        backup="mean" if stochastic else "best",
        final_choice="value",
        life_penalty=100.0 if stochastic else 10_000.0,
    )


@cache
def games() -> tuple[str, ...]:
    return tuple(sorted(set(roms.get_all_rom_ids()) - _TWO_PLAYER_ROMS))


def _make(id: str, /, **options: Any) -> Environment | None:
    game = id.removeprefix("atari/")
    return call_factory(id, partial(Atari, game), options) if game in games() else None


FAMILY = Family(ids=lambda: [f"atari/{game}" for game in games()], make=_make)
