import sys
from types import SimpleNamespace

import psutil
import pytest

from napari_variational.compute.core import memory
from napari_variational.compute.numerics import cgroups, threads


@pytest.fixture
def limits(tmp_path, monkeypatch):
    def set_to(membership, contents):
        for name, text in {"membership": membership, **contents}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        cgroups.core_quotas.cache_clear()

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    yield set_to
    cgroups.core_quotas.cache_clear()


@pytest.mark.parametrize(
    ("membership", "contents", "count"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        (
            "3:cpu,cpuacct:/docker/1",  # a container sees its own group as the root
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
    ],
)
def test_the_threads_keep_to_a_cpu_quota(limits, membership, contents, count):
    limits(membership, contents)
    assert threads.thread_count() == count


@pytest.mark.parametrize(
    ("membership", "contents"),
    [
        ("0::/job", {"job/memory.max": "5000", "job/memory.stat": "anon 1000\nfile 3000"}),
        (
            "4:memory:/",
            {"memory/memory.limit_in_bytes": "5000", "memory/memory.stat": "total_rss 1000"},
        ),
    ],
)
def test_free_memory_keeps_to_a_container_s_limit(limits, membership, contents):
    limits(membership, contents)
    assert memory.free_bytes() == 4000


def test_free_memory_keeps_to_a_dask_worker_s_limit(monkeypatch):
    limit = (psutil.Process().memory_info().rss + 10**8) / 0.95
    worker = SimpleNamespace(memory_manager=SimpleNamespace(memory_limit=limit))
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=lambda: worker))
    with pytest.raises(memory.TooLargeError, match=r"0\.1 GiB is free"):
        memory.require(2 * 10**8, "A task")
