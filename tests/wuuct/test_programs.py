"""Whole programs that use a planner: how they start, and how they end."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

HEADER = """
import asyncio, ctypes, enum, os, sys, threading, time
import {loop}
import wuuct
print("script ran", flush=True)

class Side(enum.Enum):
    LEFT = 0
    RIGHT = 1

class Game(wuuct.Environment):
    def __init__(self, work=None):
        self.work, self.last = work, None
    def reset(self, seed=None):
        pass
    def legal_actions(self):
        return list(Side)
    def step(self, action):
        self.last = action
        if self.work:
            self.work()
        return action.value, not self.work

def planner(env, workers=2):
    config = wuuct.SearchConfig(rollout_steps=10**9)
    return wuuct.Planner(env, config, workers=workers, start_method="{start_method}")

def run(coroutine):
    with asyncio.Runner(loop_factory={loop}.new_event_loop) as runner:
        runner.run(coroutine)
"""


def program(host, body):
    return HEADER.format(loop=host.loop, start_method=host.start_method) + body


def launch(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A test run started in the background ignores SIGINT, and its children would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen([sys.executable, *arguments], text=True, **pipes, **options)
    finally:
        signal.signal(signal.SIGINT, previous)


def wait_for_line(process, wanted):
    assert any(wanted in line for line in process.stdout), process.stderr.read()
    return psutil.Process(process.pid).children(recursive=True)


def survivors(processes, seconds=2):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + seconds
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return list(filter(alive, processes))


@pytest.mark.parametrize("way", ["script", "-c", "stdin"])
def test_no_main_guard_is_needed(host, way, tmp_path):
    code = program(
        host,
        """
threading.Thread(target=time.sleep, args=[100], daemon=True).start()
forks = []
os.register_at_fork(before=lambda: forks.append(sys._getframe(1).f_globals["__name__"]))
wuuct.register("game", lambda: Game())
async def main():
    env = wuuct.make("game")
    async with planner(env, 1) as open_planner:
        print((await open_planner.search(env)).action is Side.RIGHT)
run(main())
assert set(forks) <= {"wuuct.checks.forking"}, "a worker was forked"
""",
    )
    (tmp_path / "script.py").write_text(code)
    arguments = {"script": [tmp_path / "script.py"], "-c": ["-c", code], "stdin": ["-"]}[way]
    with launch(*arguments, stdin=subprocess.PIPE) as process:
        assert process.communicate(code) == ("script ran\nTrue\n", "")


def test_workers_idle_and_busy_die_with_a_killed_parent(host):
    body = """
def hold_the_gil():
    print("busy", flush=True)
    ctypes.PyDLL(None).sleep(1000)
async def main():
    async with planner(Game()) as open_planner:
        await open_planner.search(Game(hold_the_gil), simulations=1)
run(main())
"""
    with launch("-c", program(host, body)) as process:
        children = wait_for_line(process, "busy")
        process.kill()
        assert len(children) >= 2
        assert survivors(children) == []


@pytest.mark.parametrize("workers", [0, 2])
def test_one_ctrl_c_ends_long_rollouts(host, workers):
    body = f"""
def work():
    print("busy", flush=True)
    time.sleep(0.01)
async def main():
    async with planner(Game(), {workers}) as open_planner:
        await open_planner.search(Game(work))
try:
    run(main())
except KeyboardInterrupt:
    sys.exit(130)
"""
    with launch("-c", program(host, body), start_new_session=True) as process:
        children = wait_for_line(process, "busy")
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=2)
    assert (process.returncode, errors) == (130, "")
    assert survivors(children) == []


def test_ctrl_c_ends_the_command_quietly():
    arguments = ["play", "atari/pong", "--episodes", "1000", "--max-moves", "1"]
    with launch("-m", "wuuct", *arguments, start_new_session=True) as process:
        children = wait_for_line(process, "score")
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=2)
    assert (process.returncode, errors) == (130, "")
    assert survivors(children) == []


def test_a_planner_left_open_does_not_hold_up_the_exit(host):
    with launch("-c", program(host, "run(planner(Game()).__aenter__())")) as process:
        process.communicate(timeout=30)
    assert process.returncode == 0


def test_one_core_and_no_uvloop():
    code = """
import os, sys, time
sys.modules["uvloop"] = None
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
from wuuct.cli.app import main
sys.argv = "wuuct play atari/pong --max-moves 1 --simulations 2 --json".split()
main()
"""
    with launch("-c", code) as process:
        assert '"workers": 1' in process.communicate()[0]
