"""Copies of an async environment: each with a state of its own, and sharing all the rest."""

import copy
import dis
from functools import lru_cache
from types import FunctionType, MemberDescriptorType
from typing import Any

from wuuct.contracts.environment import Environment, overrides
from wuuct.states.attributes import attributes

_LINK = "_wuuct_link"
_plainly = object.__getattribute__


class _Link:
    def __init__(self, live: Environment) -> None:
        self.live = live
        self.own: set[str] = set()
        """The attributes that `restore` sets."""
        self.read: set[str] = set()
        """The shared ones that it has read, such as counters."""
        self.is_restoring = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Whatever looks through a twin's attributes, as `reseed` does, must not reach `live`."""
        return str, ()


def twin_of(live: Environment) -> Environment:
    """To be restored before use."""
    kind: Any = type(live)
    if not (overrides(live, "snapshot") or overrides(live, "restore")):
        blank: Environment = object.__new__(kind)
        return blank
    twin: Environment = object.__new__(_sharing(kind))
    link = _Link(live)
    object.__setattr__(twin, _LINK, link)
    # A method that the instance has replaced is shared too.
    vars(twin).update((n, v) for n, v in vars(live).items() if callable(v) and hasattr(kind, n))
    for name in _changed_in_place(kind) & attributes(live).keys():
        link.own.add(name)
        object.__setattr__(twin, name, copy.deepcopy(getattr(live, name), {id(live): twin}))
    return twin


@lru_cache(64)
def _sharing(kind: Any) -> Any:
    members = {name: getattr(kind, name, None) for name in dir(kind)}
    methods = {name for name, each in members.items() if isinstance(each, FunctionType)}
    slots = {name for name, each in members.items() if isinstance(each, MemberDescriptorType)}

    class Twin(kind):  # type: ignore[misc]
        __slots__ = (_LINK,)

        def __getattribute__(self, name: str) -> Any:
            if name in methods or name in _plainly(self, "__dict__"):
                return _plainly(self, name)
            link = _plainly(self, _LINK)
            if name not in link.own:
                link.read.add(name)
                if name in slots or name in vars(link.live):
                    return getattr(link.live, name)
            return _plainly(self, name)

        def __setattr__(self, name: str, value: Any) -> None:
            link = _plainly(self, _LINK)
            if link.is_restoring:
                link.own.add(name)
            if name in link.own or isinstance(members.get(name), property):
                super().__setattr__(name, value)
                return
            setattr(link.live, name, value)
            if name not in link.read:
                # Written first, it is a note to itself, which must last across an await.
                object.__setattr__(self, name, value)

        def restore(self, snapshot: Any) -> None:
            link = _plainly(self, _LINK)
            link.is_restoring, before = True, set(vars(self))
            try:
                super().restore(snapshot)
            finally:
                link.is_restoring = False
                link.own.update(vars(self).keys() - before)  # As by `vars(self).update`.

    Twin.__name__, Twin.__qualname__ = kind.__name__, kind.__qualname__
    return Twin


@lru_cache(64)
def _changed_in_place(kind: type) -> frozenset[str]:
    """What `snapshot` reads and `restore` fills without replacing it, as in `self.board[:] =`."""
    saved, _ = _attributes_used(kind, "snapshot")
    used, replaced = _attributes_used(kind, "restore")
    return frozenset(saved & used - replaced)


def _attributes_used(kind: type, method: str) -> tuple[set[str], set[str]]:
    """Those named and those assigned, also by the methods that it calls."""
    named, assigned, todo = set[str](), set[str](), [method]
    while todo:
        name = todo.pop()
        for member in (vars(base).get(name) for base in kind.__mro__):
            if isinstance(function := getattr(member, "fget", member), FunctionType):
                fresh = set(function.__code__.co_names) - named
                named, todo = named | fresh, [*todo, *fresh]
                stores = (i for i in dis.get_instructions(function) if i.opname == "STORE_ATTR")
                assigned |= {instruction.argval for instruction in stores}
    return named, assigned
