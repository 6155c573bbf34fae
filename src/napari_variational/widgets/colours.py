"""Colours that stand out on a grey image, in the dark and the light theme."""

from napari.utils.colormaps import CyclicLabelColormap

GREY, RED = "#8a8f98", "#ff2d55"
ORANGE, BLUE, GREEN, PINK = "#ff9f1c", "#2ec4ff", "#2bd94a", "#ff5fd2"
_MORE = "ffee58 b388ff ff5252 1de9b6 ffccbc 448aff c6ff00 f8bbd0 bcaaa4 84ffff e040fb aed581"
# napari's first label is dark brown, which is lost as a thin line.
BRIGHT = (ORANGE, BLUE, GREEN, PINK, *(f"#{code}" for code in _MORE.split()))


def for_labels(*colours: str) -> CyclicLabelColormap:
    """A colormap that gives these to the labels from 1 on."""
    return CyclicLabelColormap(colors=["transparent", *colours])
