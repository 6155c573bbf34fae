import re
import shlex
from pathlib import Path

import distributed
import numpy as np
import pytest
from cases import blobs

from napari_variational.cli import main
from napari_variational.io import files
from napari_variational.io.chain import Chain
from napari_variational.io.picture import Picture
from napari_variational.io.recipe import Recipe
from napari_variational.samples import phantoms
from napari_variational.widgets import launch
from scripts import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.stem) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_recipes_load(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
        assert f'"{Chain.load(tmp_path / "recipe.toml").steps[-1].recipe.model}"' in text


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/reference.py"


def commands():
    for page in PAGES:
        lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
        for number, line in enumerate(lines):
            program, *words = shlex.split(line, comments=True) or [""]
            if program == "variational" and not {"MODEL", "FILE"} & set(words):
                yield pytest.param(words, id=f"{page.stem}-{number}")


@pytest.fixture
def _files_of_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tissues = np.pad(phantoms.nested((20, 22, 24)) - 1, 2)
    scan = Picture(np.abs(phantoms.noisy(50.0 * tissues, 3)).astype("f4") * (tissues > 0), "ZYX")
    plate = Picture(blobs().astype("u1"), "YX")
    for picture, names in (
        (scan, "scan.nii.gz t1.nii.gz stack.tif sheet.zarr study/1.nii.gz study/2.nii.gz"),
        (scan, "a/scan.nii.gz b/scan.nii.gz more/3.nii.gz"),
        (plate, "cells.tif noisy.tif specks.tif plate.tif plates/1.tif plates/2.tif"),
        (
            Picture(np.select([tissues == 0, tissues == 3], [1, 2]).astype("u1"), "ZYX"),
            "strokes.nii.gz",
        ),
        (Picture((plate.data > 100).astype("u1"), "YX"), "painted.tif fixed/1.tif"),
        (
            Picture(np.pad(np.full((1, 1, 1), 30, "f4"), 2) + np.eye(5, dtype="f4"), "ZYX"),
            "bead.tif",
        ),
    ):
        for path in map(Path, names.split()):
            path.parent.mkdir(exist_ok=True)
            files.write(path, picture)
    for name, model in {"rof": "rof", "cells": "multilayer", "chan_vese": "chan_vese"}.items():
        Recipe(model, {"strength": 1.5}).save(Path(f"{name}.toml"))
    steps = "".join(f'[[steps]]\nmodel = "{name}"\n' for name in ("rof", "objects", "measure"))
    Path("count.toml").write_text(f"version = 3\n{steps}")


@pytest.mark.usefixtures("_files_of_the_examples")
@pytest.mark.parametrize("words", list(commands()))
def test_the_commands_run(words, request, monkeypatch, capsys):
    if "--scheduler" in words:
        cluster = distributed.LocalCluster(
            n_workers=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            local_directory=Path("dask").resolve(),
        )
        request.addfinalizer(cluster.close)
        words = [word.replace("tcp://HOST:8786", cluster.scheduler_address) for word in words]
    opened = []
    monkeypatch.setattr(launch, "run", opened.append)  # the viewer has tests of its own
    assert main(words) == 0
    if "-o" in words:
        assert Path(words[words.index("-o") + 1]).exists()
    else:
        assert opened or "Usage" in capsys.readouterr().out
