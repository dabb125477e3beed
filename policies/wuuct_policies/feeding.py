"""Fitting an observation to the input that a model declares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wuuct import PolicyError

_DTYPES = {
    "tensor(float)": "float32",
    "tensor(double)": "float64",
    "tensor(float16)": "float16",
    "tensor(uint8)": "uint8",
    "tensor(int8)": "int8",
    "tensor(int32)": "int32",
    "tensor(int64)": "int64",
    "tensor(bool)": "bool",
}


@dataclass(frozen=True)
class Feed:
    name: str
    dtype: str
    shape: tuple[int, ...]
    """With the batch axis, if the model has one."""
    scale: float
    axes: tuple[int, ...] | None = None
    one_hot: bool = False

    @classmethod
    def fit(cls, declared: Any, sample: NDArray[Any], scale: float, source: str) -> Self:
        """`declared` is ONNX Runtime's description of the input."""
        dtype = _DTYPES.get(declared.type)
        if dtype is None:
            raise PolicyError(f"{source} takes a {declared.type}: export it with a numeric input")
        if sample.dtype.kind == "f" and np.dtype(dtype).kind != "f":
            raise PolicyError(f"{source} expects {dtype} observations, and found {sample.dtype}")
        sizes = [size if isinstance(size, int) and size > 0 else None for size in declared.shape]
        layouts: list[tuple[int, ...] | None] = [None]
        if sample.ndim == 3:
            layouts += [(2, 0, 1), (1, 2, 0)]  # Channels last to first, and back.
        for axes in layouts:
            own = sample.shape if axes is None else sample.transpose(axes).shape
            for shape in ((1, *own), own):
                if _matches(sizes, shape):
                    return cls(declared.name, dtype, shape, scale, axes)
        # Flattened, or with axes of length 1 added or left out.
        shape = tuple(size or 1 for size in sizes)
        long_axes = [size for size in shape if size > 1]
        if long_axes in ([sample.size], [size for size in sample.shape if size > 1]):
            return cls(declared.name, dtype, shape, scale)
        if sample.size == 1 and sample.dtype.kind in "iu" and len(long_axes) == 1:
            return cls(declared.name, dtype, shape, scale, one_hot=True)
        raise PolicyError(
            f"{source} expects an input of shape {list(declared.shape)}, and found observations of "
            f"shape {list(sample.shape)}: give the environment the wrappers or options of training"
        )

    def __call__(self, observation: NDArray[Any]) -> dict[str, NDArray[Any]]:
        if self.one_hot:
            index, width = int(observation.item()), math.prod(self.shape)
            if not 0 <= index < width:
                raise PolicyError(f"the model expects a state below {width}, and found {index}")
            observation = np.arange(width) == index
        elif self.axes is not None:
            observation = observation.transpose(self.axes)
        if self.scale != 1:
            observation = observation * self.scale
        return {
            self.name: observation.astype(self.dtype, order="C", copy=False).reshape(self.shape)
        }


def _matches(sizes: Sequence[int | None], shape: tuple[int, ...]) -> bool:
    return len(sizes) == len(shape) and all(
        a in (None, b) for a, b in zip(sizes, shape, strict=True)
    )
