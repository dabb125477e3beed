"""Writing files so that a failure loses nothing."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wuuct.errors import ConfigError, WuuctError


class WriteError(WuuctError, OSError):
    """A file could not be written."""


def require_writable(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.is_dir():
        raise ConfigError(f"{path} is a folder: name a file")
    if not path.parent.is_dir():
        raise ConfigError(f"cannot write {path}: make the folder {path.parent} first")
    if not os.access(path.parent, os.W_OK):
        raise ConfigError(f"cannot write {path}: the folder is read-only")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """An `OSError` in the block comes out with the user's name for the file."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        cause = error.strerror or str(error).strip().partition("\n")[0]
        failure = WriteError(
            f"cannot write {path} ({cause}), and what it held is kept: make room, or name another"
        )
        failure.errno = error.errno
        raise failure from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    require_writable(path)
    draft = path.with_name(f".{path.stem[:40]}-{secrets.token_hex(4)}{path.suffix}")
    try:
        with writing(path):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # Some disks report only now that they are full.
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
