"""A real scheduler and two worker processes, on loopback."""

import os
import subprocess
import sys
import time
from pathlib import Path
from shlex import split as words

import numpy as np
import psutil
import pytest
import tifffile
from cases import blobs

from napari_variational import batch
from napari_variational.batch import workers
from napari_variational.cli import main
from napari_variational.compute.numerics.threads import thread_count
from napari_variational.io import files
from napari_variational.io.picture import Picture

distributed = pytest.importorskip("distributed")
RUN = words("run rof in.zarr --tile 32 -o")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            local_directory=tmp_path_factory.mktemp("dask"),
            env={"NUMBA_NUM_THREADS": "4"},
            scheduler_kwargs={"dashboard": False},
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_zarr(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files.write(Path("in.zarr"), Picture(blobs((200, 240)).astype(np.uint8), "YX"))


def contents(name):
    found = (path for path in Path(name).rglob("*") if path.is_file())
    return {path.relative_to(name): path.read_bytes() for path in found}


STEPS = """version = 3
[[steps]]
model = "rof"
[[steps]]
model = "chan_vese"
"""


@pytest.fixture(params=["a model", "steps"])
def run(request):
    """The command's first words. Of two steps, it is the second that is cut short."""
    Path("steps.toml").write_text(STEPS)
    return RUN if request.param == "a model" else words("run steps.toml in.zarr --tile 48 -o")


def in_mid_run(run, *flags):
    """The command, in a process of its own, once it has finished some tiles."""
    process = subprocess.Popen([sys.executable, "-m", "napari_variational", *run, *flags])
    within = "" if run is RUN else "2.zarr.partial/*/"
    while len(list(Path().glob(f"out.zarr.partial/*/{within}notes/tile-*"))) < 3:
        assert process.poll() is None
        time.sleep(0.005)
    return process


def test_kernels_keep_to_one_thread_on_a_worker(client):
    counts = []
    workers.Cluster(client).run([thread_count] * 4, lambda _, count: counts.append(count), 1)
    assert counts == [1] * 4
    assert set(client.run(thread_count).values()) == {4}


def test_a_batch_and_an_array_in_memory(client):
    tifffile.imwrite("a.tif", blobs().astype(np.uint8))
    Path("bad.tif").write_text("no image")
    line = words("batch chan-vese a.tif bad.tif in.zarr -o")
    assert main([*line, "there", "--scheduler", client.scheduler.address]) == 2
    assert main([*line, "here"]) == 2
    assert Path("there/a.tif").read_bytes() == Path("here/a.tif").read_bytes()
    assert contents("there/in.zarr") == contents("here/in.zarr") != {}
    batch.run("rof", blobs(), "there.zarr", tile=16, scheduler=client)
    batch.run("rof", blobs(), "here.zarr", tile=16)
    assert contents("there.zarr") == contents("here.zarr")


def test_a_worker_is_killed(client, run):
    client.wait_for_workers(2)
    victim = psutil.Process(min(client.run(os.getpid).values()))
    process = in_mid_run(run, "out.zarr", "--scheduler", client.scheduler.address)
    victim.kill()
    assert not Path("out.zarr").exists()
    assert process.wait(300) == 0
    assert main([*run, "calm.zarr"]) == 0
    assert contents("out.zarr") == contents("calm.zarr")


def test_a_worker_and_then_the_client_are_killed(client, run, capsys):
    client.wait_for_workers(2)
    victim = psutil.Process(min(client.run(os.getpid).values()))
    flags = ["out.zarr", "--scheduler", client.scheduler.address]
    process = in_mid_run(run, *flags)
    victim.kill()
    process.kill()
    process.wait()
    assert not Path("out.zarr").exists()
    assert main([*run, *flags]) == 0
    assert "done already" in capsys.readouterr().err
    assert main([*run, "calm.zarr"]) == 0
    assert contents("out.zarr") == contents("calm.zarr")


def test_the_command_is_killed(run, capsys):
    process = in_mid_run(run, "out.zarr")
    process.kill()
    process.wait()
    assert not Path("out.zarr").exists()
    assert main([*run, "out.zarr"]) == 0
    assert "done already" in capsys.readouterr().err
    assert main([*run, "calm.zarr"]) == 0
    assert contents("out.zarr") == contents("calm.zarr")
