"""The time step of a file that states only when each time point was taken."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io.picture import Picture

_JITTER = 0.25  # of the step


def are_needed(picture: Picture) -> bool:
    return picture.size("T") > 1 and "T" not in picture.spacing


def timed(picture: Picture, seconds: Sequence[float] | Array) -> Picture:
    """Given one stamp for each time point, or equally many for each. A stated step is kept."""
    each, rest = divmod(len(seconds), picture.size("T"))
    if not are_needed(picture) or rest or not each:
        return picture
    steps = np.diff(np.asarray(seconds, float)[::each])
    if not np.isfinite(steps).all() or (usual := float(np.median(steps))) <= 0:
        return picture
    is_even = bool((abs(steps - usual) <= _JITTER * usual).all())
    step = float(steps.mean()) if is_even else usual
    geometry = replace(picture.geometry, spacing={**picture.spacing, "T": step}, time_unit="s")
    uneven = (
        f"Its time points are {steps.min():.3g} to {steps.max():.3g} s apart; "
        f"the median, {step:.3g} s, was taken as the step."
    )
    return replace(picture, geometry=geometry).cautioned("" if is_even else uneven)


def of_dates(texts: Sequence[str]) -> list[float]:
    """Seconds from the first of these ISO dates. Empty if one is malformed."""
    try:
        dates = [datetime.fromisoformat(text.strip()) for text in texts]
        return [(date - dates[0]).total_seconds() for date in dates]
    except (ValueError, TypeError):
        return []
