import base64
import csv
import io
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from napari_variational.batch import quality_page, quality_picture
from napari_variational.cli import main
from napari_variational.compute.core import catalogue
from napari_variational.samples import head_phantom

ODD = "=a&amp;b's.nii" if os.name == "nt" else '=<img src=x> "a&amp;b".nii'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.names, self.links = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.names += [data] * (self.lasttag == "h2" and bool(data.strip()))


def decoded(picture):
    return Image.open(io.BytesIO(base64.b64decode(picture.rpartition(",")[2])))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    head = head_phantom.head(3.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("study"))
        for name, contrast, step in (("good.nii", "t1", 3.0), (ODD, "flair", 1.0)):
            nib.save(nib.Nifti1Image(head.scan(contrast), np.diag([step, step, step, 1])), name)
        Path("broken.nii").write_text("no image")
        words = ["batch", "brain-tissue", "good.nii", "broken.nii", ODD, "--also", "fractions"]
        assert main([*words, "-o", "out"]) == 2
        first = Path("out/quality.html").read_bytes()
        assert main([*words, "-o", "out"]) == 2
        assert Path("out/quality.html").read_bytes() == first  # what is done keeps its picture
    return folder / "out"


def test_the_table_has_a_row_for_each_scan(results):
    good, broken, flair = csv.DictReader((results / "summary.csv").read_text("utf-8").splitlines())
    assert (good["contrast"], good["stripped"], good["warnings"]) == ("t1", "yes", "0")
    assert 2.5 < float(good["noise"]) < 4
    shares = nib.load(results / "good_fractions.nii").get_fdata()
    white = float(good["white_matter_fraction_volume_ml"])
    assert white == pytest.approx(shares[..., 2].sum() * 0.027, rel=1e-4)
    assert broken["status"] == "failed"
    assert flair["file"] == f"'{ODD}" and flair["warnings"] == "2"
    assert "FLAIR" in flair["message"] and "voxel size" in flair["message"]


def test_the_page_stands_alone_with_the_doubtful_first(results):
    page = Page((results / "quality.html").read_text("utf-8"))
    assert page.names == ["broken.nii", ODD, "good.nii"]
    assert len(page.links) == 2 and all(link.startswith("data:") for link in page.links)
    colours = {colour for _, colour in decoded(page.links[1]).convert("RGB").getcolors()}
    assert sum(len(set(colour)) > 1 for colour in colours) == 3


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_shows_names_as_text(results, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    address = (results / "quality.html").as_uri()
    shown = subprocess.run([*command, address], capture_output=True, check=True, timeout=120)
    page = Page(shown.stdout.decode())
    assert page.names == ["broken.nii", ODD, "good.nii"] and len(page.links) == 2


def test_a_volume_far_from_the_rest_comes_first():
    sizes = [600, 640, 580, 610, 90, 655, 700]
    rows = [
        {"file": f"scan {n}", "status": "done", "grey_matter_volume_ml": float(size)}
        for n, size in enumerate(sizes)
    ]
    text = quality_page.page(catalogue.load("brain_tissue"), rows, {})
    assert Page(text).names[0] == "scan 4" and "To check: 1." in text


def test_the_planes_are_the_same_however_the_file_is_stored():
    labels = np.zeros((21, 25, 17), np.uint8)
    labels[3:18, 4:20, 2:15], labels[4:8, 6:18, 4:13] = 1, 2  # the second is on the subject's left
    plain = quality_picture.planes(50.0 * labels, labels, (1, 1, 2), "RAS")
    turned = labels.transpose(2, 0, 1)[:, ::-1]
    assert quality_picture.planes(50.0 * turned, turned, (2, 1, 1), "SLA") == plain
    pixels = np.asarray(decoded(plain).convert("RGB"))
    blue, orange = (np.nonzero((pixels == c).all(-1))[1] for c in ((46, 196, 255), (255, 159, 28)))
    assert orange.min() - blue.min() > 80
