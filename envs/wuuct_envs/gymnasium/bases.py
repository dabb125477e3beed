"""Saving an innermost environment whose state lies outside Python."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np

from wuuct.extend import reseed_generators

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
    is_whole = True
    """It stands for all of the base, and copies build theirs anew."""
    attributes: frozenset[str] = frozenset()
    """Otherwise, those of the base that it stands for."""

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
