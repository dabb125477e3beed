"""A worker and the processes that its environment starts end together, and with the planner."""

import multiprocessing
import os
import signal
import stat
import sys
import threading
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait


def start_group() -> None:
    """In the worker, before any of the user's code runs."""
    if sys.platform != "win32":
        os.setpgid(0, 0)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It may still print to the terminal.
        os.register_at_fork(after_in_child=partial(_let_go, _lines_to_the_planner()))
    _die_with_parent()


def kill_group(worker: int) -> None:
    """Kill the process group of the worker with this id."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)


def _lines_to_the_planner() -> dict[int, int]:
    """The inodes of the open pipes and sockets, by descriptor. Programs do not inherit them."""
    lines = {}
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if descriptor > 2 and (stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode)):
                os.set_inheritable(descriptor, False)
                lines[descriptor] = status.st_ino
    return lines


def _let_go(lines: dict[int, int]) -> None:
    """A fork that kept them open would hide the worker's death, and hold up its closing."""
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor, inode in lines.items():
        with suppress(OSError):
            if os.fstat(descriptor).st_ino == inode:
                os.dup2(nothing, descriptor, inheritable=False)
    os.close(nothing)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([parent.sentinel])
        kill_group(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        import fcntl

        # Native code can hold the GIL for ever. SIGIO, sent when the parent's end of this pipe
        # closes, needs no GIL; unlike PR_SET_PDEATHSIG it does not follow the starting thread.
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, -os.getpid())
        flags = fcntl.fcntl(parent.sentinel, fcntl.F_GETFL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, flags | os.O_ASYNC)
