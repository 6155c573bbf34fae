"""The picture that a run works on: a file's image, and of that the chosen channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_variational.io import lazy, request
from napari_variational.io.picture import Picture

Choice = int | str  # a number from 1, or a name

_COLOURS = ("red", "green", "blue", "alpha")


def channel_names(picture: Picture) -> list[str]:
    if "C" not in picture.axes and "S" in picture.axes:
        return list(_COLOURS[: picture.size("S")])
    return [channel.name for channel in picture.channels] or [""] * picture.size("C")


def with_only(picture: Picture, choices: Sequence[Choice]) -> Picture:
    """These channels alone. A single one loses its axis; with no choice, all stay."""
    names, letter = channel_names(picture), "C" if "C" in picture.axes else "S"
    chosen = list(dict.fromkeys(request.chosen("channel", choice, names) for choice in choices))
    if not chosen or letter not in picture.axes:
        return picture
    if len(chosen) == 1:
        return picture.taken(letter, chosen[0])
    data = lazy.stacked([picture.taken(letter, index).data for index in chosen])
    order = np.insert(np.arange(1, data.ndim), picture.axes.index(letter), 0).tolist()
    return replace(
        picture,
        data=data.transpose(order),
        axes=picture.axes.replace(letter, "C"),
        channels=tuple(picture.channels[index] for index in chosen if picture.channels),
        coarser=(),
    )
