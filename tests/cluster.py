"""A real Dask scheduler with worker processes, on loopback only."""

import contextlib
import logging

from distributed import Client, LocalCluster


@contextlib.contextmanager
def local_client(workers, threads=1):
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            host="127.0.0.1",
            n_workers=workers,
            threads_per_worker=threads,
            dashboard_address=None,
            scheduler_kwargs=options,
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=120) as client,
    ):
        client.wait_for_workers(workers, timeout=120)
        yield client
