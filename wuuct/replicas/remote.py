"""Batches on someone else's executor, where any call may land on any worker."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from time import perf_counter

from wuuct.replicas.copies import Copies
from wuuct.replicas.model import CANNOT_LOAD, Model
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.messages import Failure

MAX_MODELS = 16
"""A worker cannot always be told that a planner has closed, so it keeps only the latest."""


@dataclass
class _Loaded:
    model: Frozen
    idle: list[Copies] = field(default_factory=list)
    """Each thread borrows copies of its own."""


_lock = threading.Lock()
_loaded: OrderedDict[str, _Loaded] = OrderedDict()
stop_flags: dict[str, threading.Event] = {}
"""By batch. They reach the workers that are threads of the planner's own process."""


def run_batch(
    token: str, model: Frozen | None, batch: str, requests: Frozen, seconds: float
) -> Frozen | None:
    """The frozen (results, seconds), or None if this worker lacks the model or a payload."""
    with _lock:
        if token not in _loaded:
            if model is None:
                return None
            _loaded[token] = _Loaded(model)
        _loaded.move_to_end(token)
        loaded = _loaded[token]
        copies = loaded.idle.pop() if loaded.idle else None
        stale = list(_loaded)[:-MAX_MODELS]
    for old in stale:
        release(old)
    try:
        copies = copies or Copies(Model.unpack(loaded.model))
    except (Exception, SystemExit) as error:
        return freeze(Failure.of(error, CANNOT_LOAD))
    started = perf_counter()
    flag = stop_flags.get(batch) or threading.Event()
    try:
        spec, jobs = thaw(requests)
        if not copies.receive(spec):
            return None
        results = copies.answer(
            spec, jobs, lambda: flag.is_set() or perf_counter() > started + seconds
        )
        return freeze((results, perf_counter() - started))
    except Exception as error:
        return freeze(Failure.of(error, "actions and keys must be picklable"))
    finally:
        with _lock:
            wanted = _loaded.get(token) is loaded
            if wanted:
                loaded.idle.append(copies)
        if not wanted:
            copies.close()


def release(token: str, call: int = 0) -> None:
    """`call` keeps an executor from merging equal calls."""
    with _lock:
        loaded = _loaded.pop(token, None)
    for copies in loaded.idle if loaded else ():
        copies.close()
