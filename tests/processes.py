"""Looking at worker processes, and a Dask cluster on loopback."""

import os
from contextlib import contextmanager

from wuuct.tasks.messages import Call


def _own_pid(simulator, stop):
    return os.getpid()


def live_pids(planner):
    links = [link for pool in planner._backend.workers._pools for link in pool._links]
    return {link._process._running[2].pid for link in links}


async def worker_pids(planner):
    """The workers' ids, once one of them is free to answer."""
    return {await planner._backend.workers.call(Call(_own_pid, ()))} | live_pids(planner)


@contextmanager
def dask_cluster():
    """A scheduler and two worker processes, with no dashboard."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
