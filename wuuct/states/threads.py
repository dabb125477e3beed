"""Whether the host's other threads may have had a hand in what this one sees."""

import sys
import threading


def others() -> list[threading.Thread]:
    this = threading.current_thread()
    return [thread for thread in threading.enumerate() if thread is not this]


def mark() -> object:
    """If two marks are equal, no other thread has run Python between them."""
    if threading.active_count() == 1:
        return None
    if sys.platform != "linux":
        return object()
    import resource

    # A thread that hands over the GIL must wait to get it back, and the system counts such waits.
    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
