"""Compiling ahead, from an install whose folder takes no cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_variational
from napari_variational.cli import main

USE = """
import numpy as np
from numba.core import event
from napari_variational import compute

with event.install_recorder("numba:compile") as compiled:
    compute.rof(np.random.default_rng(0).normal(100, 9, (70, 50)).astype("u2"))
    compute.rof(np.random.default_rng(0).poisson(9, (20, 30, 40)).astype("f4"))
print(sorted({entry.data["dispatcher"].__name__ for _, entry in compiled.buffer}))
"""
OPEN = """
from napari_variational.widgets.running import precompile

precompile.catalogue.names = lambda: ["rof"]
precompile.in_background()
precompile.in_background()
(process,) = precompile._started
assert process.wait() == 0
"""
QUIT = """
import atexit
from napari_variational.widgets.running import precompile

atexit.register(lambda: print(precompile._started[0].returncode))
precompile.in_background()
"""


def test_quitting_ends_the_background_compiler_without_a_word():
    done = subprocess.run(
        [sys.executable, "-W", "always::ResourceWarning", "-c", QUIT],
        env=os.environ | {"VARIATIONAL_PRECOMPILE": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() not in ("None", "0")
    assert done.stderr == ""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache lies elsewhere")
def test_a_read_only_install_compiles_in_the_background_and_keeps_it(tmp_path):
    package = tmp_path / "site" / "napari_variational"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(napari_variational.__file__).parent, package, ignore=skipped)
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # a file in its place stops root too
    unset = ("NUMBA_CACHE_DIR", "VARIATIONAL_PRECOMPILE")
    settings = {name: value for name, value in os.environ.items() if name not in unset}
    settings |= {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def python(*words):
        return subprocess.check_output([sys.executable, *words], env=settings, text=True).strip()

    python("-c", OPEN)
    assert any((tmp_path / "cache").rglob("*.nbi"))
    assert python("-c", USE) == "[]"
    assert "already" in python("-m", "napari_variational", "compile", "--defaults", "rof")


def test_an_unknown_model_is_refused_before_any_work(capsys):
    assert main(["compile", "rof", "chan-vase"]) == 2
    printed = capsys.readouterr()
    assert "chan-vese" in printed.err and not printed.out
