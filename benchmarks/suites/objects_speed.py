"""The default call of `objects`, table included, on generated nuclei in noise."""

from collections.abc import Iterator

from benchmarks import tools
from benchmarks.tools import Row
from napari_variational import compute
from napari_variational.samples.object_phantoms import nuclei
from napari_variational.samples.phantoms import noisy


def rows() -> Iterator[Row]:
    image = noisy(nuclei((512, 512), 150)[0], 10).astype("f4")
    time = tools.seconds(lambda: compute.objects(image))
    yield Row("`objects`, 150 nuclei in 512²", time, "{:.2f} s", at_most=0.3)
    spacing = (2.0, 0.5, 0.5)
    stack = noisy(nuclei((32, 256, 256), 60, radius=6, spacing=spacing)[0], 10).astype("f4")
    time = tools.seconds(lambda: compute.objects(stack, spacing=spacing), 3)
    yield Row("`objects`, 60 nuclei in 32 × 256 × 256", time, "{:.2f} s")
