import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_variational

KERNELS = {
    "constant": "STEP = 1\n",
    "helper": """
from napari_variational.compute.numerics.constant import STEP
from napari_variational.compute.numerics.jit import inline

@inline
def step():
    return STEP
""",
    "outer": """
from napari_variational.compute.numerics import helper
from napari_variational.compute.numerics.jit import kernel

@kernel
def following(number):
    return number + helper.step()
""",
}
CALL = """
from napari_variational.compute.numerics.outer import following
print(following(10), len(following._dispatcher.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "napari_variational"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(napari_variational.__file__).parent, package, ignore=skipped)
    for name, text in KERNELS.items():
        (package / "compute" / "numerics" / f"{name}.py").write_text(text)
    return package


def test_processes_that_need_one_kernel_compile_it_once(package):
    settings = os.environ | {"PYTHONPATH": str(package.parent)}
    command = [sys.executable, "-B", "-c", CALL]
    both = [subprocess.Popen(command, env=settings, stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(each.communicate()[0].strip() for each in both) == [b"11 0", b"11 1"]


def test_an_edit_two_imports_away_is_noticed_and_no_edit_compiles_nothing(package, tmp_path):
    def value_and_hits():
        settings = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], env=settings).split()

    assert value_and_hits() == [b"11", b"0"]
    assert value_and_hits() == [b"11", b"1"]
    (package / "compute" / "numerics" / "constant.py").write_text("STEP = 2\n")
    assert value_and_hits() == [b"12", b"0"]
