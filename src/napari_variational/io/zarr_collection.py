"""Several OME-Zarr images in one store, for a picture with more axes than one image may have.

The standard allows one axis beside time and space. So positions with channels become an image for
each position, in the numbered groups of its "bioformats2raw" layout.
"""

import json
import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from napari_variational.compute.core.layout import Voxels
from napari_variational.io import lazy, ngff, note, renaming
from napari_variational.io.picture import SPACE, Picture

WHOLE = "whole"  # the folder that holds the levels with all axes, while they are written
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def outer_axes(axes: str) -> str:
    """Those along which a picture is parted into images."""
    return "".join(letter for letter in "ABPCS" if letter in axes)[:-1]


def draft(like: Picture, axes: str, factors: list[list[int]]) -> dict[str, Any]:
    """What `part` needs. `axes` starts with the outer ones."""
    outer = outer_axes(axes)
    images = []
    for index in np.ndindex(*map(like.size, outer)):
        image = like
        for letter, at in zip(outer, index, strict=True):
            image = image.taken(letter, at)
        inner = [each[len(outer) :] for each in factors]
        images.append(ngff.attributes(image, axes[len(outer) :], inner))
    own = {"axes": axes, "counts": list(map(like.size, outer)), "note": note.of(like)}
    return {"bioformats2raw.layout": 3, note.KEY: own, "images": images}


def part(folder: Path, drafted: ngff.Attributes) -> None:
    """Move the chunks into an image each. It can be taken up again after an interruption.

    Along the outer axes a chunk is 1 thick, so each image's chunks lie in one folder already.
    """
    counts, whole = drafted[note.KEY]["counts"], folder / WHOLE
    if (folder / "OME" / ".zattrs").exists():
        shutil.rmtree(whole, ignore_errors=True)
        return
    levels = {
        level.name: json.loads((level / ".zarray").read_bytes())
        for level in sorted(whole.iterdir())
    }
    for array in levels.values():
        array |= {name: array[name][len(counts) :] for name in ("shape", "chunks")}
    for number, index in enumerate(np.ndindex(*counts)):
        image = folder / str(number)
        _group(image, drafted["images"][number])
        for level, array in levels.items():
            if (chunks := whole.joinpath(level, *map(str, index))).exists():
                renaming.retried(chunks.rename, image / level)
            (image / level).mkdir(exist_ok=True)  # an image of zeros has no chunks
            (image / level / ".zarray").write_text(json.dumps(array), encoding="utf-8")
    names = [str(number) for number in range(math.prod(counts))]
    (folder / "OME").mkdir(exist_ok=True)
    axes = drafted[note.KEY]["axes"][len(counts) :]
    (folder / "OME" / "METADATA.ome.xml").write_bytes(_described(names, axes, levels["0"]))
    _group(folder / "OME", {"series": names})
    shutil.rmtree(whole, ignore_errors=True)


def _group(folder: Path, attributes: ngff.Attributes) -> None:
    folder.mkdir(exist_ok=True)
    (folder / ".zgroup").write_text('{"zarr_format": 2}', encoding="utf-8")
    (folder / ".zattrs").write_text(json.dumps(attributes, indent=1), encoding="utf-8")


def _described(names: Sequence[str], axes: str, array: ngff.Attributes) -> bytes:
    """The OME-XML from which some readers learn how many images there are."""
    stated = {a if a in SPACE + "T" else "C": n for a, n in zip(axes, array["shape"], strict=True)}
    kind = np.dtype(array["dtype"]).name
    pixels = {f"Size{a}": str(stated.get(a, 1)) for a in "XYZCT"}
    pixels |= {"DimensionOrder": "XYZCT", "Type": _TYPES.get(kind, kind)}
    root = Element("OME", xmlns=_SCHEMA)
    for name in names:
        image = SubElement(root, "Image", ID=f"Image:{name}")
        SubElement(SubElement(image, "Pixels", pixels, ID=f"Pixels:{name}"), "MetadataOnly")
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def is_whole(root: ngff.Attributes, count: int) -> bool:
    """Whether a store with these attributes and so many images is one of our pictures."""
    counts = root.get(note.KEY, {}).get("counts")
    return bool(counts) and math.prod(counts) == count


def joined(images: Sequence[Picture], root: ngff.Attributes) -> Picture:
    """With its axes in the order of a single image's."""
    own, first = root[note.KEY], images[0]
    stored = own["axes"][: len(own["counts"])] + first.axes
    axes = "".join(letter for letter in ngff.ORDER if letter in stored)

    def stacked(*parts: Voxels) -> Voxels:
        for count in reversed(own["counts"]):
            parts = tuple(
                lazy.stacked(parts[at : at + count]) for at in range(0, len(parts), count)
            )
        return parts[0].transpose([stored.index(letter) for letter in axes])

    data, *coarser = map(stacked, *((each.data, *each.coarser) for each in images))
    picture = replace(first, data=data, axes=axes, coarser=tuple(coarser))
    return note.restored(
        picture, own["note"], lambda noted: noted.at_position(0).lies_as(first.geometry)
    )
