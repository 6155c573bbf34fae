"""The automatic values that all frames of a series share, so that a result does not jump."""

import statistics
from collections.abc import Callable, Sequence

import numpy as np

from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.parameters import Arguments, Params
from napari_variational.io.recipe import is_open

_LOOKED_AT = 5  # frames, spread over the series
_MOST = 25  # and as many again, while none shows anything


def agreed(
    model: Model,
    arguments: Arguments,
    indices: Sequence[tuple[int, ...]],
    calibrated: Callable[[tuple[int, ...]], Params | None],
) -> Params:
    """Those of `model.shared_values` that are left open, as most frames have them.

    `calibrated` gives a frame's own values, or None. A frame with a 0 among them shows nothing to
    go by, and has no say.
    """
    names = [name for name in model.shared_values if is_open(arguments.get(name))]
    if len(indices) < 2 or not names:
        return {}
    for count in (_LOOKED_AT, _MOST):
        places = np.unique(np.linspace(0, len(indices) - 1, count).round().astype(int))
        frames = filter(None, (calibrated(indices[at]) for at in places))
        if found := [own for own in frames if all(own[name] for name in model.shared_values)]:
            break
    else:
        return {}
    words = [name for name in names if isinstance(found[0][name], str)]
    usual = statistics.mode(tuple(own[name] for name in words) for own in found)
    found = [own for own in found if tuple(own[name] for name in words) == usual]
    return {name: statistics.median_low(own[name] for own in found) for name in names}
