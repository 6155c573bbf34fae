"""Counts of nuclei in everyday micrographs, 2D and 3D, with `objects` at its defaults. The right
counts are model-labelled ranges. The images are from the NEUBIAS training resources, the Allen
Institute for Cell Science and the Funahashi lab. All were seen while the method was chosen.
Each is also counted at half and twice its size, cropped, with a speck ten times as bright as
anything else, and with a black rim.
"""

from collections.abc import Iterator

from benchmarks.object_tools import micrographs, variants
from benchmarks.tools import Row
from napari_variational import compute


def rows() -> Iterator[Row]:
    plain, changed = {}, {}
    for name, image, spacing, right in micrographs():
        labels = compute.objects(image, spacing=spacing).labels
        plain[name] = right[0] <= labels.max() <= right[1]
        for kind, other, steps, (fewest, most) in variants(image, spacing, labels, right):
            count = compute.objects(other, spacing=steps).count
            changed[f"{name} {kind}"] = fewest <= count <= most
    for what, found, least in (("micrographs", plain, 1), ("variants of them", changed, 0.9)):
        wrong = ", ".join(name for name, is_right in found.items() if not is_right)
        what = f"`objects`, {len(found)} {what}: counts in range"
        share = sum(found.values()) / len(found)
        yield Row(what, share, "{:.0%}", at_least=least, note=wrong and f"wrong: {wrong}")
