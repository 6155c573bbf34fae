"""The time of a default call over `rof`'s on the same input, for the inputs of `defaults`."""

from collections.abc import Iterator
from functools import partial

import tifffile

from benchmarks import tools
from benchmarks.suites import defaults
from benchmarks.tools import Row
from napari_variational import compute


def rows() -> Iterator[Row]:
    for size, inputs in (("512²", defaults.frames()), ("a stack", defaults.volumes()[0])):
        ratios = {
            name: tools.seconds(partial(compute.hessian_denoise, image), 3)
            / tools.seconds(partial(compute.rof, image), 3)
            for name, image in inputs.items()
        }
        note = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
        yield Row(f"`hessian_denoise`, {size}", max(ratios.values()), "{:.1f} ×", None, 4, note)
    movie = tifffile.imread(tools.reference_folder() / "movies/still_Confocal_BPAE_G.tif")
    together = tools.seconds(partial(compute.rof, movie, time_axis=0), 3)
    alone = tools.seconds(lambda: [compute.rof(frame) for frame in movie], 3)
    note = f"{1e3 * together / len(movie):,.0f} ms a frame"
    yield Row("`rof` across time, four frames of 512²", together / alone, "{:.1f} ×", note=note)
