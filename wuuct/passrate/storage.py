"""Versioned JSON files."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from wuuct.errors import FileFormatError
from wuuct.support.files import atomic_path
from wuuct.support.textfiles import read_text

T = TypeVar("T")
File: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 256 * 2**20


def save(path: File, kind: str, version: int, content: dict[str, Any]) -> None:
    text = json.dumps({"kind": kind, "format": version, **content}, allow_nan=False)
    with atomic_path(Path(path)) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def load(path: File, kind: str, version: int, build: Callable[[dict[str, Any]], T]) -> T:
    text = read_text(Path(path), MAX_BYTES)
    try:
        content = json.loads(text, parse_float=_finite, parse_constant=_finite)
        if (found := content.pop("kind")) != kind:
            raise ValueError(f"it holds {found}")
        if (written := content.pop("format")) <= version:
            return build(content)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileFormatError(f"{path} is not a file of {kind}: {cause}") from error
    raise FileFormatError(
        f"{path} has format {written}, and wuuct reads up to {version}: upgrade it"
    )


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"it is damaged, and holds {text:.20}")
    return number
