"""Whether the host's other threads may have had a hand in what this one sees."""

import sys
import threading
import time
from functools import lru_cache

BYSTANDER = "wuuct-reader"
"""The name of our threads that run none of the user's code."""
_FEW = 4


def others() -> list[int]:
    """Their ids in the system."""
    if threading.active_count() == 1:
        return []
    this = threading.current_thread()
    found = (each for each in threading.enumerate() if each is not this and each.name != BYSTANDER)
    return [thread.native_id or 0 for thread in found]


def work_done(thread_ids: list[int] | None = None) -> object:
    """If two answers are equal, no other thread has run between them. It keeps the GIL."""
    thread_ids = others() if thread_ids is None else thread_ids
    try:
        if sys.platform == "linux" or not thread_ids:
            return [time.clock_gettime_ns(~each << 3 | 6) for each in thread_ids]  # Their clocks.
    except OSError:  # One has just ended.
        pass
    return object()


def recent_work_done() -> object:
    """Among many threads, it may be a millisecond old. It is then less often found equal."""
    if threading.active_count() <= _FEW:
        return work_done()
    return _work_done_at(threading.get_ident(), time.perf_counter_ns() >> 20)


@lru_cache(1)
def _work_done_at(thread: int, millisecond: int) -> object:
    return work_done()
