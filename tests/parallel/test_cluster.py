import os
from functools import partial

import pytest

from napari_phasecut.parallel.cluster import Cluster


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_alone(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    # Dask's default of three deaths would only make this slower.
    settings = {"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    tasks = {"kills": partial(os._exit, 9)} | {n: partial(pow, n, 2) for n in range(6)}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as local,
        Cluster(local.scheduler_address) as executor,
    ):
        arrived = list(executor.run(tasks.items()))
    outcomes = dict(arrived)
    assert len(arrived) == len(tasks)
    assert "died" in outcomes.pop("kills").reason
    assert outcomes == {n: n**2 for n in range(6)}
