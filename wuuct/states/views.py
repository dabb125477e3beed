"""Arrays that share memory, which pickle and deepcopy would each give memory of its own."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

View: TypeAlias = tuple[tuple[int, ...], Any, bytearray, int, tuple[int, ...]]
"""The arguments of `numpy.ndarray`: shape, dtype, buffer, offset and strides."""


def is_array(value: object) -> bool:
    return type(value) is getattr(sys.modules.get("numpy"), "ndarray", None)


def array_from(*arguments: Any) -> Any:
    import numpy

    return numpy.ndarray(*arguments)


def is_kind_of_array(value: object) -> bool:
    """One of NumPy's own subclasses."""
    kind = type(value)
    return kind.__name__ in ("MaskedArray", "recarray", "matrix") and kind.__module__[:5] == "numpy"


def array_of_kind(kind: type, attributes: dict[str, Any], view: View) -> Any:
    vars(array := array_from(*view).view(kind)).update(attributes)
    return array


def shares_until_written(value: Any) -> bool:
    """A pandas object under copy-on-write, whose copy would share for good."""
    pandas = sys.modules["pandas"]
    if not isinstance(value, pandas.DataFrame | pandas.Series):
        return False
    is_on = int(pandas.__version__.partition(".")[0]) > 2 or pandas.options.mode.copy_on_write
    return is_on is True and any(block.refs.has_reference() for block in value._mgr.blocks)


def views_among(arrays: Sequence[Any]) -> dict[int, View]:
    """By id, the arrays that overlap another, as views of one copy of their memory."""
    views = {}
    for group, low, high in overlaps(arrays):
        memory = bytearray(high - low)
        for array in group:
            offset = array.ctypes.data - low
            views[id(array)] = view = array.shape, array.dtype, memory, offset, array.strides
            array_from(*view)[...] = array
    return views


def overlaps(arrays: Sequence[Any]) -> Iterator[tuple[list[Any], int, int]]:
    """Groups of arrays that share memory, each with the addresses that it spans."""
    by_owner = defaultdict(list)
    for array in arrays if len(arrays) > 1 else ():
        if array.size and not array.dtype.hasobject:
            by_owner[id(_owner(array))].append(array)
    for siblings in by_owner.values():
        yield from _overlapping(siblings) if len(siblings) > 1 else ()


def is_foreign(array: Any) -> bool:
    """Its memory is that of an object in C, such as a physics engine or a tensor."""
    return not (is_array(owner := _owner(array)) or isinstance(owner, bytes | bytearray))


def _owner(array: Any) -> object:
    while (base := getattr(array, "base", None)) is not None:
        array = base
    return array.obj if type(array) is memoryview else array


def _overlapping(arrays: list[Any]) -> Iterator[tuple[list[Any], int, int]]:
    groups: list[tuple[list[Any], int, int]] = []
    for array in sorted(arrays, key=_span):
        low, high = _span(array)
        if groups and low < groups[-1][2]:
            members, start, end = groups.pop()
            members.append(array)
            groups.append((members, start, max(end, high)))
        else:
            groups.append(([array], low, high))
    return (group for group in groups if len(group[0]) > 1)


def _span(array: Any) -> tuple[int, int]:
    reaches = [(size - 1) * step for size, step in zip(array.shape, array.strides, strict=True)]
    low = array.ctypes.data + sum(reach for reach in reaches if reach < 0)
    return low, low + sum(map(abs, reaches)) + array.itemsize
