import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import napari_phasecut as pc
from napari_phasecut.kernels.blas import one_blas_thread


def most_threads():
    return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


def test_a_run_has_one_blas_thread_and_its_caller_keeps_its_own():
    seen = []

    class Watched(pc.HIO):
        def _run(self, problem, start):
            seen.append(most_threads())
            return (yield from super()._run(problem, start))

    data = pc.simulate(np.ones((8, 8)), pc.random_masks((8, 8), count=2))
    with threadpool_limits(2):
        between = {most_threads() for _ in pc.iterate(data, Watched(iterations=2))}
    assert (set(seen), between) == ({1}, {2})


def test_the_limit_holds_until_the_last_has_left():
    with threadpool_limits(2):
        with one_blas_thread:
            with one_blas_thread:
                pass
            assert most_threads() == 1
        assert most_threads() == 2
