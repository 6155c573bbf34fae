"""What MetaMorph's TIFFs, STK stacks among them, say of their voxels and time points."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_variational.io import time_stamps
from napari_variational.io.geometry import Geometry
from napari_variational.io.picture import Channel, Picture


def described(picture: Picture, file: tifffile.TiffFile) -> Picture:
    if file.is_metaseries:
        return _of_series(picture, (file.metaseries_metadata or {}).get("PlaneInfo", {}))
    tags = file.stk_metadata or {}
    # Uncalibrated, the pixel's size is 1 and its unit "pixel".
    is_sized = tags.get("SpatialCalibration", 1)
    unit = tags.get("CalibrationUnits") or "um"
    steps = {a: (float(tags.get(f"{a}Calibration", 0)), unit) for a in "XY" if is_sized}
    distances = np.asarray(tags.get("ZDistance", ()), float)
    distances = distances[np.isfinite(distances) & (distances != 0)]
    if "Z" in picture.axes and len(distances) and Geometry.measured(steps).unit:
        steps["Z"] = (abs(float(np.median(distances))), unit)
        picture = replace(picture, doubt="")
    picture = replace(picture, geometry=Geometry.measured(steps))
    waves = set(np.ravel(tags.get("Wavelengths", ())).tolist())
    if len(waves) > 1:
        picture = picture.cautioned(
            "Its planes have different wavelengths. If they are channels, say so with --axes."
        )
    if (dates := tags.get("DatetimeCreated")) is None:
        return picture
    return time_stamps.timed(picture, (dates - dates[:1]) / np.timedelta64(1, "s"))


def _of_series(picture: Picture, plane: dict[str, Any]) -> Picture:
    if name := str(plane.get("_IllumSetting_", "")):
        picture = replace(picture, channels=(Channel(name),))
    if plane.get("spatial-calibration-state"):
        unit = plane.get("spatial-calibration-units")
        with suppress(KeyError, ValueError):
            steps = {a: (float(plane[f"spatial-calibration-{a.lower()}"]), unit) for a in "XY"}
            picture = replace(picture, geometry=Geometry.measured(steps))
    return picture
