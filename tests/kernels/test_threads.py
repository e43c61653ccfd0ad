"""`in_parallel`, and the NumPy operations that are built on it."""

import multiprocessing
import threading
import time

import numba
import numpy as np
import pytest

from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import in_parallel, meanwhile, rows_of, taken, thread_count


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)


def meet():
    """It ends only if three threads run at once."""
    barrier = threading.Barrier(3, timeout=60)
    return sorted(in_parallel(lambda _: barrier.wait(), range(3)))


def test_tasks_run_side_by_side_and_start_no_more_threads():
    assert meet() == [0, 1, 2]
    assert in_parallel(lambda n: (n, thread_count()), range(50)) == [(n, 1) for n in range(50)]
    assert thread_count() == 3


def test_work_goes_on_meanwhile_and_may_itself_be_parallel():
    barrier = threading.Barrier(3, timeout=60)
    outcome = meanwhile(lambda: in_parallel(lambda _: barrier.wait(), range(2)))
    assert sorted([barrier.wait(), *outcome()]) == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        meanwhile(lambda: 1 / 0)()


def test_work_that_no_thread_is_free_for_is_done_by_the_one_that_asks():
    released = threading.Event()
    waiting = [meanwhile(lambda: released.wait(60)) for _ in range(2)]
    assert meanwhile(threading.get_ident)() == threading.get_ident()
    released.set()
    assert all(outcome() for outcome in waiting)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_gets_threads_of_its_own():
    meet()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(meet) == [0, 1, 2]


def test_the_earliest_error_is_raised_after_all_work_has_stopped():
    begun, ended = [], []

    def work(number):
        begun.append(number)
        time.sleep(0.2 if number == 1 else 0.01)
        ended.append(number)
        if number in (1, 2):
            raise ValueError(number)

    with pytest.raises(ValueError, match="1"):
        in_parallel(work, range(10_000))
    assert sorted(begun) == sorted(ended) and len(begun) < 10_000


@pytest.mark.parametrize("size", [0, 5, 600_001])
def test_the_parallel_operations_are_numpys(size):
    random = np.random.default_rng(0)
    mask, rows = random.random(size) < 0.3, random.permutation(size)
    assert np.array_equal(rows_of(mask), np.flatnonzero(mask))
    assert np.array_equal(taken(mask, rows), mask[rows])


def test_duplicates_are_found_across_the_pieces_of_a_large_cloud():
    xyz = np.random.default_rng(0).integers(600, size=(3, 1_200_000), dtype=np.int32)
    places = np.unique(np.ravel_multi_index(xyz, [600] * 3))
    assert Duplicates.of(Points(tuple(xyz))).surplus == xyz.shape[1] - len(places) > 1000
