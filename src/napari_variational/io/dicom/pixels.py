"""The values of DICOM frames. The module is also a pydicom plugin that decodes with imagecodecs."""

from functools import cache
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.pixels import apply_color_lut, apply_modality_lut, as_pixel_options, get_decoder
from pydicom.pixels.decoders.base import Decoder

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import failures
from napari_variational.io.dicom import headers
from napari_variational.io.request import RefusedError

# Their numbers are measurements, which the tag that shows 0 as white only colours.
_MEASURED = ("MR", "CT", "PT", "NM", "RTDOSE")
_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k"),
}


def of_file(path: Path, as_labels: bool) -> Array:
    """Frames, rows, columns and perhaps RGB, as a viewer shows them but before their slopes."""
    tags = headers.opened(path)
    values = _stored(path, tags)
    has_colours = int(tags.SamplesPerPixel) > 1
    values = values.reshape(-1, *values.shape[-2 - has_colours :])
    look = str(tags.get("PhotometricInterpretation")).strip()
    if as_labels:
        return values
    if look == "PALETTE COLOR":
        return np.asarray(apply_color_lut(values, tags))
    if look == "MONOCHROME1" and tags.get("Modality") not in _MEASURED and values.dtype.kind != "f":
        ends = 2 ** int(tags.BitsStored) - 1 if values.dtype.kind == "u" else -1  # lowest + highest
        return np.asarray(ends - values)
    if tags.get("ModalityLUTSequence") and not has_colours:
        return np.asarray(apply_modality_lut(values, tags))
    return values


def caution(form: headers.Form, as_labels: bool) -> str:
    if form.photometric != "MONOCHROME1" or as_labels:
        return ""
    done = "kept" if form.modality in _MEASURED else "inverted, so that it looks as in a viewer"
    return f"It is tagged to show 0 as white; its values were {done}."


def _stored(path: Path, tags: Dataset) -> Array:
    syntax = tags.file_meta.TransferSyntaxUID
    if not any(name in tags for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        if syntax in _CODECS or syntax == uid.RLELossless:  # pydicom drops an unfinished element
            raise failures.CutOffError(f"the pixels of {path.name} have no end")
        raise RefusedError(f"{path.name} has a header but no pixels: it is stripped or cut off.")
    # Old files leave out what goes without saying.
    defaults = {"SamplesPerPixel": 1, "PixelRepresentation": 0, "PlanarConfiguration": 0}
    defaults |= {"BitsStored": tags.get("BitsAllocated")}
    for name, value in (defaults | {"PhotometricInterpretation": "MONOCHROME2"}).items():
        if tags.get(name) in (None, ""):
            setattr(tags, name, value)
    if not headers.numbers(tags, "NumberOfFrames"):
        tags.NumberOfFrames = 1
    try:
        decoder = _decoder(syntax) if syntax in _CODECS else get_decoder(syntax)
    except NotImplementedError:
        raise RefusedError(f"is compressed as “{syntax.name}”, which is not read.") from None
    values = decoder.as_array(tags, **as_pixel_options(tags))[0]
    return np.asarray(values, values.dtype.newbyteorder("="))


@cache
def _decoder(syntax: uid.UID) -> Decoder:
    """Our own, so that other users of pydicom are not affected."""
    decoder = Decoder(syntax)
    decoder.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
    return decoder


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(source: bytes, runner: Any) -> bytes:
    codec, look = _CODECS[runner.transfer_syntax], str(runner.photometric_interpretation)
    options = {}
    if codec == "jpeg" and runner.samples_per_pixel == 3:  # pydicom converts the colours
        options = dict.fromkeys(
            ("colorspace", "outcolorspace"), "RGB" if look == "RGB" else "YCbCr"
        )
    if codec == "jpeg2k" and look in ("YBR_ICT", "YBR_RCT"):
        runner.set_option("photometric_interpretation", "RGB")
    values = getattr(imagecodecs, f"{codec}_decode")(bytes(source), **options)
    runner.set_option("planar_configuration", 0)
    return bytes(values.astype(f"<{values.dtype.kind}{runner.pixel_dtype.itemsize}").tobytes())
