import asyncio
import gc
import importlib
import itertools
import multiprocessing
import os
import subprocess
import sys

import pytest
from hypothesis import settings

import wuuct
from wuuct.workers import options
from wuuct.workers.process import ProcessSite

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Each full collection would otherwise walk all of PyTorch.
    gc.collect()
    gc.freeze()
    # For children, whose idle threads would spin for as long as the import of NumPy takes.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    multiprocessing.set_forkserver_preload(["gymnasium", "hypothesis", "pytest", "wuuct.extend"])


@pytest.fixture(autouse=True)
def quick_workers(request, monkeypatch):
    """Imports take most of a spawned worker's life, so they are forked from a server that has them.

    Tests of how processes start, or of how they differ, are marked `spawns` or take a `host`.
    """
    if not (request.node.get_closest_marker("spawns") or "host" in request.fixturenames):
        monkeypatch.setattr(options, "ProcessSite", lambda method: ProcessSite("forkserver"))


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in an empty folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "wuuct", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, **options)

    return run


class Host:
    """An application with its own choice of event loop and start method."""

    def __init__(self, loop, start_method):
        self.loop, self.start_method = loop, start_method
        self.loop_factory = importlib.import_module(loop).new_event_loop

    def planner(self, *arguments, **options):
        return wuuct.Planner(*arguments, start_method=self.start_method, **options)

    def run(self, scenario):
        complaints = []
        with asyncio.Runner(loop_factory=self.loop_factory) as runner:
            runner.get_loop().set_exception_handler(lambda loop, event: complaints.append(event))
            runner.run(asyncio.wait_for(scenario, 60))
        assert complaints == []


@pytest.fixture(
    params=list(itertools.product(["asyncio", "uvloop"], ["spawn", "forkserver"])), ids="-".join
)
def host(request):
    return Host(*request.param)
