"""Noise as users see it: in the image's units, and in words."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_variational.compute.noise.noise_kind import ChannelNoise, Kind, kind_of
from napari_variational.compute.numerics.jit import Array

_NAMES = {"gaussian": "Gaussian", "photon": "photon", "rician": "Rician"}
_MOST_LISTED = 4  # channels


@dataclass(frozen=True, eq=False)
class MeasuredNoise:
    """The noise of an image. With `channel_axis`, each number is an array over the channels.

    Attributes
    ----------
    kind : str
        "gaussian", "photon" or "rician". Of channels that differ, the commonest besides gaussian.
    sigma : float
        The standard deviation: for photon noise at the mean intensity, and for Rician noise that of
        the real and the imaginary part.
    gain, offset : float
        Photon noise has the variance ``gain · (intensity − offset)``. So read noise of variance r
        puts `offset` below the camera's by ``r / gain``. Both are 0 for the other kinds.
    correlation : float
        Between the noise of neighbours, along the axis where it is highest. 0 if it is faint.
    """

    kind: Kind
    sigma: float | Array
    gain: float | Array
    offset: float | Array
    correlation: float | Array


def in_units(
    channels: Sequence[ChannelNoise], offset: float, scale: float, *, by_channel: bool
) -> MeasuredNoise:
    """`offset` and `scale` are those of the `f` that was measured."""
    rows = [
        (
            channel.sigma * scale,
            channel.gain * scale,
            channel.offset * scale + offset if channel.kind == "photon" else 0.0,
            max(channel.correlation),
        )
        for channel in channels
    ]
    return MeasuredNoise(kind_of(channels), *(np.transpose(rows) if by_channel else rows[0]))


def as_table(found: MeasuredNoise) -> dict[str, Any]:
    """As plain numbers and lists, for a recipe."""
    return {name: np.asarray(value).tolist() for name, value in asdict(found).items()}


def in_words(channels: Sequence[ChannelNoise], scale: float) -> str:
    def words(channel: ChannelNoise) -> str:
        name, size = ("gain", channel.gain) if channel.kind == "photon" else ("σ", channel.sigma)
        correlated = ", correlated" if any(channel.correlation) else ""
        return f"{_NAMES[channel.kind]} noise, {name} {float(f'{size * scale:.2g}'):g}{correlated}"

    found = [words(channel) for channel in channels]
    if len(set(found)) == 1:
        return f"Found {found[0]}."
    more = "; …" if len(found) > _MOST_LISTED else ""
    return f"Found, by channel: {'; '.join(found[:_MOST_LISTED])}{more}."
