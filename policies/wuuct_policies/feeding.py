"""Fitting an observation to the input that a model declares."""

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
    one_hot: range | None = None
    """The states, where each has a place of its own in the input."""

    @classmethod
    def fit(
        cls, declared: Any, sample: NDArray[Any], states: range | None, scale: float, source: str
    ) -> Self:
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
            if states is not None and len(states) != long_axes[0]:
                raise PolicyError(
                    f"{source} expects one of {long_axes[0]} states, and found {len(states)}: "
                    "make the environment with the options of training"
                )
            return cls(declared.name, dtype, shape, scale, one_hot=states or range(long_axes[0]))
        raise PolicyError(
            f"{source} expects an input of shape {list(declared.shape)}, and found observations of "
            f"shape {list(sample.shape)}: give the environment the wrappers or options of training"
        )

    def __call__(self, observations: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """`observations` has an axis of states in front."""
        if (states := self.one_hot) is not None:
            numbers = observations.reshape(-1, 1)
            if strays := [each for each in numbers.ravel().tolist() if each not in states]:
                raise PolicyError(
                    f"the model expects a state from {states[0]} to {states[-1]}, "
                    f"and found {strays[0]}"
                )
            observations = numbers == np.array(states)
        elif self.axes is not None:
            observations = observations.transpose(0, *(axis + 1 for axis in self.axes))
        if self.scale != 1:
            observations = observations * self.scale
        shape = self.shape if len(observations) == 1 else (len(observations), *self.shape[1:])
        return {self.name: observations.astype(self.dtype, order="C", copy=False).reshape(shape)}


def _matches(sizes: Sequence[int | None], shape: tuple[int, ...]) -> bool:
    return len(sizes) == len(shape) and all(
        a in (None, b) for a, b in zip(sizes, shape, strict=True)
    )
