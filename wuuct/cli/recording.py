"""Episodes as GIF or MP4."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from wuuct.contracts.environment import Environment
from wuuct.errors import ConfigError, import_extra
from wuuct.support.files import WriteError, atomic_path, writing

FRAMES_PER_SECOND = 15
MAX_GIF_FRAMES = 2000
"""A GIF is built in memory. Past this, it keeps every second frame, then every fourth."""


@contextmanager
def recording(path: Path | None, env: Environment) -> Iterator[Callable[[], None]]:
    """A function that adds the current frame. An interrupt keeps what has been recorded."""
    if path is None:
        yield lambda: None
        return
    writers: dict[str, Callable[[Path], _Gif | _Mp4]] = {".gif": _Gif, ".mp4": _Mp4}
    if path.suffix.lower() not in writers:
        raise ConfigError(f"--record takes a .gif or .mp4 file, not {path}")
    if env.render() is None:
        raise ConfigError(f"{env.display_name()} draws no frames: give it render() to use --record")
    others: BaseException | None = None  # An error that is not this file's.

    def add() -> None:
        frame = env.render()
        with writing(path):
            writer.add(frame)

    with suppress(_Unfinished), atomic_path(path) as draft:
        writer = writers[path.suffix.lower()](draft)
        with closing(writer):
            try:
                yield add
            except WriteError:
                raise
            except (KeyboardInterrupt, OSError) as error:
                others = error
                if not (writer.count and isinstance(error, KeyboardInterrupt)):
                    raise _Unfinished from None
        if isinstance(writer, _Mp4):
            writer.verify()
    if others is not None:
        raise others


class _Unfinished(Exception):
    """Leaves the old file as it was."""


class _Gif:
    def __init__(self, path: Path) -> None:
        self.count = 0
        self._image = import_extra("PIL.Image", "video")
        self._path = path
        self._frames: list[Any] = []
        self._stride = 1

    def add(self, frame: Any) -> None:
        if self.count % self._stride == 0:
            self._frames.append(self._image.fromarray(frame).quantize())
        self.count += 1
        if len(self._frames) > MAX_GIF_FRAMES:
            del self._frames[1::2]
            self._stride *= 2

    def close(self) -> None:
        if self._frames:
            # GIF counts hundredths of a second.
            duration = 10 * math.ceil(100 * self._stride / FRAMES_PER_SECOND)
            first, *rest = self._frames
            first.save(self._path, save_all=True, append_images=rest, duration=duration, loop=0)


class _Mp4:
    def __init__(self, path: Path) -> None:
        self.count = 0
        self._path = path
        self._ffmpeg = import_extra("imageio_ffmpeg", "video")
        self._writer = import_extra("imageio.v2", "video").get_writer(
            path,
            format="ffmpeg",
            fps=FRAMES_PER_SECOND,
            macro_block_size=2,
            ffmpeg_log_level="error",
        )

    def add(self, frame: Any) -> None:
        self._writer.append_data(frame)
        self.count += 1

    def close(self) -> None:
        self._writer.close()

    def verify(self) -> None:
        """The library does not tell when FFmpeg has failed."""
        try:
            frames = self._ffmpeg.count_frames_and_secs(str(self._path))[0]
        except RuntimeError:
            frames = 0
        if frames < self.count:
            raise OSError(f"FFmpeg stored {frames} of {self.count} frames")
