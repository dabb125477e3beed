"""Neither a search nor its check disturbs the live object or its process."""

import asyncio
import mmap
import os
import random
import socket
import threading
import time
import warnings

import numpy as np
import pytest

import wuuct
from tests.wuuct.test_copies import (
    WORLD,
    Days,
    MarkedLevel,
    Marking,
    Mistaken,
    assert_plans_rightly,
)
from wuuct import InvalidEnvironmentError, Planner, SearchConfig


class Entangled(Days):
    """Its copies write into the live one: at every step, or only on one line."""

    def __init__(self, rare=False):
        self.writes, self.rare, self.path = 0, rare, ()
        WORLD[:] = [self]

    def legal_actions(self):
        return list(range(40)) if self.day < 3 else []

    def pay(self, action):
        self.path += (action,)
        if not self.rare or self.path == (20, 39):
            WORLD[0].writes += 1
        return action * (self.path[0] == 20)


@pytest.mark.parametrize("rare", [False, True])
def test_a_search_that_changes_the_live_state_is_an_error(rare):
    with pytest.raises(InvalidEnvironmentError, match="changed the live one"):
        wuuct.search(Entangled(rare), workers=0, simulations=1000, seed=0)


async def test_where_the_caller_may_have_moved_it_that_is_only_a_warning(caplog):
    async with Planner(env := Mistaken(), SearchConfig(), workers=0) as planner:
        search = asyncio.create_task(planner.search(env, seconds=0.05))
        await asyncio.sleep(0.01)
        env.step(0)
        assert len((await search).line) == 3
    assert ["changed during a search" in each for each in caplog.messages] == [True]


class Connected(Days):
    """The live one reports each step through something that its copies go without."""

    def __init__(self, report):
        self.report = report

    def __getstate__(self):
        return {"day": self.day, "report": None}

    def snapshot(self):
        return self.day

    def restore(self, snapshot):
        self.day = snapshot

    def pay(self, action):
        if self.report:
            self.report()
        return action


def test_the_check_touches_nothing_of_the_parents(tmp_path, caplog, capfd):
    log, prices, doomed = (tmp_path / name for name in ("log", "prices", "doomed"))
    prices.write_text("0123456789")
    doomed.touch()
    ours, theirs = socket.socketpair()
    server = socket.create_server(("127.0.0.1", 0))
    with ours, theirs, server, log.open("wb", 0) as out, prices.open("r+b", 0) as source:
        memory = mmap.mmap(source.fileno(), 0)
        reports = [
            lambda: out.write(b"step"),
            lambda: source.read(1),
            lambda: ours.send(b"step"),
            lambda: memory.write(b"x"),
            lambda: log.write_text("step"),
            lambda: socket.create_connection(server.getsockname()),
            lambda: print("step", flush=True),
            doomed.unlink,
        ]
        for report in reports:
            assert wuuct.search(Connected(report), workers=0).line == (2, 2, 2)
        assert (source.tell(), source.read(), log.read_text()) == (0, b"0123456789", "")
        for end, call in ((theirs, lambda: theirs.recv(1)), (server, server.accept)):
            end.setblocking(False)
            with pytest.raises(BlockingIOError):
                call()
    assert doomed.exists() and not caplog.messages and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("report", [threading.Event().wait, os.abort], ids=["hangs", "crashes"])
def test_a_live_step_that_cannot_run_in_the_child_is_not_compared(report, caplog):
    assert wuuct.search(Connected(report), workers=0).line == (2, 2, 2)
    assert not caplog.messages


def test_with_no_fork_the_copys_own_walks_are_still_compared(monkeypatch):
    monkeypatch.delattr(os, "fork")
    for make in (Marking, MarkedLevel):
        assert_plans_rightly(make, workers=0)


@pytest.mark.parametrize("work", ["sleep", "multiply", "draw"])
def test_a_threaded_application_gets_its_plan_and_no_warning(work, caplog):
    done, matrix, drawn = threading.Event(), np.ones((300, 300)), []

    def busy():
        while not done.is_set():
            if work == "multiply":
                matrix @ matrix
            else:
                drawn.extend([random.random()] * (work == "draw"))
                time.sleep(0.0002 if work == "draw" else 0.05)

    (thread := threading.Thread(target=busy)).start()
    try:
        with warnings.catch_warnings(action="error"):
            for _ in range(8):
                result = wuuct.search(Mistaken() if work == "sleep" else Slow(), workers=0)
                assert result.line == (2, 2, 2)
    finally:
        done.set()
        thread.join()
    assert not caplog.messages and len(set(drawn)) == len(drawn)


class Slow(Days):
    def pay(self, action):
        time.sleep(0.0001)  # The other threads run meanwhile.
        return action
