"""`deblur` at its defaults, given a widefield microscope's nominal optics, on stacks that those
optics do not explain exactly. The score is the correlation with the specimen. The peer is 100 plain
Richardson–Lucy iterations, with darkness outside the stack and the first percentile as background.

The nucleus is real: NEUBIAS's widefield stack, against their confocal one of the same nucleus. The
other stacks are simulated from real specimens: confocal stacks by NEUBIAS, the Allen Institute and
the Funahashi lab, and planes of FMD laid on a curved sheet. Each is blurred with spherical
aberration, an aperture 10 % too low or too high, or light from beyond the stack, and gets 200 or
2000 photons. The first four specimens and the nucleus served to fit the rules, and the last two
were set aside.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage
from skimage import io, measure

from benchmarks import tools
from benchmarks.richardson_lucy import plain
from benchmarks.tools import Array, Row
from napari_variational import compute
from napari_variational.compute.psf.psf_argument import optics_text
from napari_variational.samples.blurred_stacks import in_darkness

FAULTS = ("aberration", "low aperture", "high aperture", "light from beyond")
_FITTED = 4  # specimens


class Specimen(NamedTuple):
    scene: Array
    spacing: tuple[float, float, float]
    optics: tuple[float, float, float]  # aperture, wavelength, immersion
    rim: int  # pixels that shine, but lie outside the image
    inner: slice  # the slices of the stack with light from beyond

    @property
    def nominal(self) -> dict[str, float]:
        return dict(zip(("aperture", "wavelength", "immersion"), self.optics, strict=True))


def correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _cleaned(stack: Array, empty: float) -> Array:
    """With less of its own noise, and 0 in the percentage that is `empty`."""
    stack = ndimage.gaussian_filter(stack.astype(np.float32), 0.7)
    return np.maximum(stack - np.percentile(stack, empty), 0)


def _sheet(name: str) -> Array:
    plane = io.imread(tools.reference_folder() / f"fluorescence/fmd/{name}_truth.png")
    z, y, x = np.indices((24, 96, 96))
    height = z - 9 - 3 * np.sin(y / 20) - x / 30
    return _cleaned(plane[200:296, 200:296], 10) * np.exp(-np.square(height / 1.3))


def specimens() -> dict[str, Specimen]:
    cells, embryo, pair = (
        tifffile.imread(tools.reference_folder() / f"{name}.tif")
        for name in ("micrographs/cells3d", "micrographs/embryo", "widefield/nucleus")
    )
    binned = measure.block_reduce(cells[:, 20:212, :192], 2, np.mean)
    oil, water, air = (1.3, 0.52, 1.515), (1.15, 0.5, 1.333), (0.75, 0.6, 1.0)
    fine, coarse = (0.25, 0.11, 0.11), (1.0, 0.4, 0.4)
    return {
        "nuclei": Specimen(_cleaned(binned, 30), (0.58, 0.52, 0.52), air, 16, np.s_[12:26]),
        "embryo": Specimen(
            _cleaned(embryo[5:45, 12:108, 12:108], 50), coarse, air, 8, np.s_[12:32]
        ),
        "one nucleus": Specimen(
            _cleaned(pair[6:38, 0, 35:99, 22:86], 50), (0.3, 0.2, 0.2), water, 0, np.s_[14:30]
        ),
        "actin": Specimen(_sheet("Confocal_BPAE_G"), fine, oil, 16, np.s_[10:24]),
        "mitosis": Specimen(
            _cleaned(cells[14:50, 44:140, :96], 20), (0.29, 0.26, 0.26), water, 8, np.s_[14:32]
        ),
        "mitochondria": Specimen(_sheet("TwoPhoton_BPAE_R"), fine, oil, 16, np.s_[10:24]),
    }


def recorded(specimen: Specimen, fault: str, photons: float) -> tuple[Array, Array]:
    """The camera's stack, and the specimen within it."""
    scene, optics = specimen.scene, specimen.nominal
    if fault == "aberration":
        is_water, is_air = optics["immersion"] == 1.333, optics["immersion"] == 1
        optics |= {"sample": 1.45 if is_water else 1.38, "depth": 25 if is_air else 12}
    optics["aperture"] *= {"low aperture": 0.9, "high aperture": 1.1}.get(fault, 1)
    shape = 2 * len(scene) - 1, 127, 127
    light = in_darkness(
        scene, compute.microscope_psf(**optics, spacing=specimen.spacing, shape=shape)
    )
    across = slice(specimen.rim, scene.shape[1] - specimen.rim)
    box = specimen.inner if fault == "light from beyond" else slice(None), across, across
    counts = np.random.default_rng(0).poisson(light[box] * photons / light[box].max() + 10)
    return (2 * counts + 100).astype(np.float32), scene[box]


def ours(specimen: Specimen, stack: Array) -> Array:
    text = optics_text({"kind": "widefield"} | specimen.nominal)
    return compute.deblur(stack, psf=text, spacing=specimen.spacing).image


def peer(specimen: Specimen, stack: Array) -> Array:
    shape = 2 * len(stack) - 1, 101, 101
    return plain(
        stack, compute.microscope_psf(**specimen.nominal, spacing=specimen.spacing, shape=shape)
    )


def simulated() -> Iterator[Row]:
    gains = []
    for number, (name, specimen) in enumerate(specimens().items()):
        for at, fault in enumerate(FAULTS):
            photons = (2000, 200)[(number + at) % 2]
            stack, truth = recorded(specimen, fault, photons)
            found, other = (correlation(each(specimen, stack), truth) for each in (ours, peer))
            gains.append(found - other)
            note = f"{found:.3f} against {other:.3f}; input {correlation(stack, truth):.3f}"
            yield Row(f"{name}, {fault}, {photons} photons", gains[-1], "{:+.3f}", 0, note=note)
    cut = _FITTED * len(FAULTS)
    for what, part in (("fitted on", gains[:cut]), ("set aside", gains[cut:])):
        note = f"least {min(part):+.3f}"
        yield Row(f"the mean of the stacks {what}", float(np.mean(part)), "{:+.3f}", 0, note=note)


def nucleus() -> Iterator[Row]:
    confocal, stack = tifffile.imread(tools.reference_folder() / "widefield/nucleus.tif").swapaxes(
        0, 1
    )
    spacing, box = (0.4994, 0.5119, 0.5119), np.s_[8:36, 35:100, 20:90]
    truth = ndimage.shift(confocal.astype(float), (-2.7, 0.2, 3.6), order=1)[box]
    found = compute.deblur(stack, psf="widefield:1.2,0.455,1.333", spacing=spacing).image
    psf = compute.microscope_psf(
        aperture=1.2, wavelength=0.455, immersion=1.333, spacing=spacing, shape=(61, 101, 101)
    )
    score, other, before = (correlation(u[box], truth) for u in (found, plain(stack, psf), stack))
    note = f"Richardson–Lucy {other:.3f}; input {before:.3f}"
    yield Row("the real nucleus: correlation with the confocal", score, "{:.3f}", 0.92, note=note)

    def width(u: Array) -> float:
        profile = u[:, 50:85, 35:75].mean(axis=(1, 2))
        fine = ndimage.zoom(profile - profile.min(), 50, order=1)
        return float(np.mean(fine > fine.max() / 2) * (len(u) - 1) * spacing[0])

    note = f"confocal {width(confocal):.1f}; input {width(stack):.1f}"
    yield Row("its axial width at half height", width(found), "{:.1f} µm", None, 5.5, note)


def rows() -> Iterator[Row]:
    yield from nucleus()
    yield from simulated()
