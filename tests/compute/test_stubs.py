import subprocess
import sys

from scripts import stubs

RIGHT = """
import numpy as np
from napari_variational import batch, compute

image = np.zeros((8, 8))
denoised = compute.rof(image, strength=2, fidelity="l1", spacing=(2, 1)).image
first = compute.multilayer(denoised, phases=3, mask=image > 0)
for step in compute.chan_vese.steps(image, init=first):
    print(step.labels.max(), step.foreground, step.energy[-1], step.params["weight"])
print(compute.deblur(image, psf=compute.gaussian_psf(1.5)).edges)
print(compute.deblur(image, psf="gaussian:2").converged, compute.brain_tissue(image).volumes)
batch.run(compute.rof, image, "out.zarr", strength=2)
"""
WRONG = """
import numpy as np
from napari_variational import compute

compute.rof(np.zeros((8, 8)), strenght=2)
print(compute.chan_vese(np.zeros((8, 8))).lables)
compute.rof(np.zeros((8, 8)), fidelity="l3")
"""


def test_the_stub_is_current():
    assert stubs.STUB.read_text(encoding="utf-8") == stubs.stub(), "run scripts/stubs.py"


def test_mypy_finds_the_slips_of_a_user_and_nothing_else(tmp_path):
    (tmp_path / "right.py").write_text(RIGHT)
    (tmp_path / "wrong.py").write_text(WRONG)
    command = [sys.executable, "-m", "mypy", "--no-error-summary", "right.py", "wrong.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert [line.split(":")[:2] for line in errors] == [["wrong.py", n] for n in "567"], report
    for line, slip in zip(errors, ("strenght", "lables", "l3"), strict=True):
        assert slip in line
