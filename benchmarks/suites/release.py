"""The default call against that of the release 28d2b2a, which is taken from git. Both run in
processes of their own, on the stacks of the suite `defaults`: the blurred one for `deblur_segment`.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from benchmarks import tools
from benchmarks.suites.defaults import stacks
from benchmarks.tools import NoData, Row

RELEASE, ROOT = "28d2b2a", Path(__file__).parents[2]
_TIMED = """
import sys, time, numpy as np
from napari_variational import compute
model, image = getattr(compute, sys.argv[1]), np.load(sys.argv[2])
arguments = {"psf": compute.gaussian_psf((1.5,) * 3)} if "deblur" in sys.argv[1] else {}
model(image[:, :64, :64], **arguments)
times = []
for _ in range(2):
    start = time.perf_counter()
    model(image, **arguments)
    times.append(time.perf_counter() - start)
print(min(times))
"""


def released_source() -> Path:
    """Under `build`, where its compiled kernels last from run to run."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        packed = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
        if packed.returncode:
            raise NoData("this is not a clone with the release in its history")
        with tarfile.open(fileobj=BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder / "src"


def seconds(source: Path, model: str, image: Path) -> float:
    command = [sys.executable, "-P", "-c", _TIMED, model, str(image)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}))


def rows() -> Iterator[Row]:
    sources, (noisy, blurred) = (ROOT / "src", released_source()), stacks()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stack.npy"
        for model in ("open_curve", "deblur_segment", "decompose"):
            np.save(path, blurred if model == "deblur_segment" else noisy)
            now, then = (seconds(source, model, path) for source in sources)
            yield tools.speed_up(f"`{model}`", now, then, 2)
