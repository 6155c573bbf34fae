import threading
import time

import numpy as np
import pytest

from napari_variational.compute.numerics import thread_pool, threads
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.primal_dual import TotalVariation


@pytest.fixture(autouse=True)
def _fresh_ledger(monkeypatch):
    monkeypatch.setattr(thread_pool, "_ledger", thread_pool._Ledger())


def test_threads_that_lose_time_rest(monkeypatch):
    monkeypatch.setattr(thread_pool._Ledger, "REST", 1e6)
    thread_pool._ledger.enter(-1)
    used = []
    threads.run_parts(lambda: used.append(threading.get_ident()), [()] * 3)
    assert used == [threading.get_ident()] * 3


def test_parts_run_at_once():
    meeting, arrived = threading.Barrier(4, timeout=30), []
    threads.run_parts(lambda: arrived.append(meeting.wait()), [()] * 4)
    assert sorted(arrived) == [0, 1, 2, 3]


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_is_raised_once_all_parts_have_ended(failing):
    ended, all_begun = [], threading.Barrier(3, timeout=30)

    def work(index):
        all_begun.wait()
        if index == failing:
            raise KeyError(index)
        time.sleep(0.05)
        ended.append(index)

    with pytest.raises(KeyError):
        threads.run_parts(work, [(0,), (1,), (2,)])
    assert len(ended) == 2


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("shape", [(1, 1, 401, 389), (2, 1, 300, 400), (1, 130, 33, 35)])
def test_sweeping_and_measuring_in_one_go_changes_nothing(shape, count, monkeypatch):
    monkeypatch.setattr(threads, "GRAIN", 64)
    f = np.random.default_rng(0).random(shape, np.float32)
    plain, fused = (TotalVariation(f, Grid(shape[1:]), 0.1) for _ in range(2))
    for _ in range(3):
        with threads.thread_limit(1):
            plain.advance()
            expected = plain.measure()
        with threads.thread_limit(count):
            assert fused.iterate() == expected
    assert np.array_equal(plain.u, fused.u)
