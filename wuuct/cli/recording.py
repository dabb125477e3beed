"""Episodes as GIF or MP4."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wuuct.contracts.environment import Environment
from wuuct.errors import ConfigError, import_extra
from wuuct.files import atomic_path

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
    interrupt = None
    with atomic_path(path) as draft:
        writer = writers[path.suffix.lower()](draft)
        try:
            yield lambda: writer.add(env.render())
        except KeyboardInterrupt as error:
            if not writer.count:
                raise
            interrupt = error
        finally:
            writer.close()
    if interrupt is not None:
        raise interrupt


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
        import_extra("imageio_ffmpeg", "video")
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
