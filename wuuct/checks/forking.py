"""Running a function in a forked child, which has an exact copy of every live object.

The child can reach nothing of its parent's: no descriptor, shared memory, file or connection.
Whatever goes wrong with it, the answer is only that there is none.
"""

import ctypes
import faulthandler
import gc
import math
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from wuuct.states import threads

_TRIES_TO_FIND_REST, _MOST_TRIES = 10, 100
_SECONDS_OF_A_BUSY_THREAD = 0.002
_FORBIDDEN_EVENTS = (
    *("socket.bind", "socket.connect", "socket.get", "socket.send", "sqlite3.connect"),
    *("subprocess.", "os.exec", "os.posix_spawn", "os.spawn", "os.system", "os.kill"),
    *("os.ch", "os.link", "os.mkdir", "os.re", "os.rmdir", "os.symlink", "os.truncate", "os.utime"),
    *("shutil.", "syslog.", "webbrowser."),
)
_SET_PARENT_DEATH_SIGNAL = 1
_WRITES = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND


class Forked:
    """Calls `function(0)`, `function(1)` and so on, each on the objects as they are now."""

    def __init__(
        self, function: Callable[[int], object], calls: int, limit: float, haste: float = math.inf
    ) -> None:
        """No call outlasts `limit` seconds. After `haste` seconds, it skips to the last call."""
        self._hurries_at = time.perf_counter() + haste
        self.answers: Future[list[Any]] = Future()
        """Of the calls that returned. Empty where there can be no fork."""
        self.answers.set_running_or_notify_cancel()
        self._pid: int | None = None
        with suppress(OSError, RuntimeError):
            if sys.platform == "linux" and hasattr(os, "fork"):
                self._start(function, calls, limit)
                return
        self.answers.set_result([])

    def end(self) -> None:
        """Without waiting for the calls that are left."""
        if self._pid is not None:
            with suppress(OSError):
                os.killpg(self._pid, signal.SIGKILL)

    def is_at_work(self) -> bool:
        """Or waiting for a core. A child that waits for a lost thread is asleep."""
        for file in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError, ValueError):
                state, _, group, *_ = _status(file)
                if int(group) == self._pid and state in b"RD":
                    return True
        return False

    def result(self, seconds: float) -> list[Any]:
        if not wait([self.answers], seconds).done:
            self.end()
        return self.answers.result() if wait([self.answers], 1).done else []

    def _start(self, function: Callable[[int], object], calls: int, limit: float) -> None:
        reader, writer = os.pipe()
        try:
            if (pid := _fork_at_rest()) == 0:
                _serve(writer, function, calls, limit, self._hurries_at)
        except BaseException:
            os.close(reader)
            raise
        finally:
            os.close(writer)
        with suppress(OSError):
            os.setpgid(pid, pid)
        self._pid = pid
        work = reader, pid, calls
        threading.Thread(target=self._read, args=work, name=threads.BYSTANDER, daemon=True).start()

    def _read(self, reader: int, pid: int, calls: int) -> None:
        answers: list[Any] = []
        with open(reader, "rb") as pipe, suppress(Exception):
            while len(answers) < calls:
                answers.append(pickle.load(pipe))
        self.end()
        self._pid = None
        self.answers.set_result(answers)  # A large process takes as long to end as to fork.
        with suppress(ChildProcessError):  # The host may collect all its children.
            os.waitpid(pid, 0)


def _status(file: Path) -> list[bytes]:
    """The fields of a `stat` file after the name: the state, the parent, the group and more."""
    return file.read_bytes().rpartition(b") ")[2].split()


def _fork_at_rest() -> int:
    """OpenBLAS deadlocks the parent if it forks while another thread multiplies matrices."""
    began = time.process_time() - time.thread_time()
    for tries in range(_MOST_TRIES):
        # On a busy machine, a thread that is about to rest may long be waiting for a core.
        work = time.process_time() - time.thread_time() - began
        if tries >= _TRIES_TO_FIND_REST and work > _SECONDS_OF_A_BUSY_THREAD:
            break
        ids = threads.others()
        with suppress(FileNotFoundError, ProcessLookupError):  # One has just ended.
            before = threads.work_done(ids)
            are_asleep = all(_status(Path(f"/proc/self/task/{n}/stat"))[:1] == [b"S"] for n in ids)
            # Reading those let go of the GIL. From here to the fork, nothing does.
            if are_asleep and threads.work_done(ids) == before:
                with warnings.catch_warnings(action="ignore"):  # Python and JAX warn of threads.
                    return os.fork()
        time.sleep(0.0005)
    raise RuntimeError("other threads are busy")


def _serve(
    writer: int, function: Callable[[int], object], calls: int, limit: float, hurries_at: float
) -> NoReturn:
    try:
        _end_after(calls * limit)
        _isolate(writer)
        for number in range(calls):
            if number < calls - 1 and time.perf_counter() > hurries_at:
                continue
            if number == calls - 1 or not (pid := os.fork()):
                _end_after(limit)
                # By reference, since the parent has the same classes.
                unsent = memoryview(pickle.dumps(function(number)))
                while unsent:
                    unsent = unsent[os.write(writer, unsent) :]
                os.close(writer)
                break
            os.waitpid(pid, 0)
    finally:
        os._exit(0)


def _end_after(seconds: float) -> None:
    """Or with its parent, if that is sooner."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.setitimer(signal.ITIMER_REAL, seconds)


def _isolate(kept: int) -> None:
    import resource

    os.setpgid(0, 0)
    gc.disable()  # The parent's garbage may have finalizers that delete its files.
    faulthandler.disable()
    # Writes then vanish, and reads fail. A closed number would be given to the next file.
    nothing = os.open(os.devnull, os.O_WRONLY)
    for descriptor in {*map(int, os.listdir("/proc/self/fd"))} - {kept, nothing}:
        os.dup2(nothing, descriptor)
    sys.stdout = sys.stderr = open(nothing, "w")  # noqa: SIM115
    sys.dont_write_bytecode = True
    protect = ctypes.CDLL(None).mprotect
    for low, high in _shared_memory():
        protect(ctypes.c_void_p(low), ctypes.c_size_t(high - low), 1)  # Read only.
    for limit in (resource.RLIMIT_CORE, resource.RLIMIT_FSIZE):
        resource.setrlimit(limit, (0, 0))
    sys.addaudithook(_leave_before_side_effects)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # Its threads are gone, and it would wait for them.


def _shared_memory() -> Iterator[tuple[int, int]]:
    maps, place = Path("/proc/self/maps").read_bytes(), 0
    while (place := maps.find(b" rw-s ", place + 1)) > 0:
        low, high = maps[maps.rfind(b"\n", 0, place) + 1 : place].split(b"-")
        yield int(low, 16), int(high, 16)


def _leave_before_side_effects(event: str, arguments: tuple[Any, ...]) -> None:
    """It does not raise, since a step that caught the error would go another way."""
    is_write = event == "open" and isinstance(arguments[2], int) and arguments[2] & _WRITES
    if is_write or event.startswith(_FORBIDDEN_EVENTS):
        os._exit(0)
