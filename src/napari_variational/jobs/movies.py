"""Which of a picture's axes is the one along which frames lend each other their signal."""

from napari_variational.compute.core import movie
from napari_variational.compute.core.parameters import Arguments
from napari_variational.io.axes import renamed
from napari_variational.io.picture import Picture, default_axes

NO_TIME = "The image has no axis of time, so across_time has no effect."
DEPTH_AS_TIME = "The image has no axis T, so its slices were taken as time points."


def as_movie(picture: Picture, arguments: Arguments) -> tuple[Picture, str, str]:
    """The picture with time as a series, the letter of that axis if any, and a caution."""
    axes, axis = picture.axes, arguments.get("time_axis")
    if not movie.is_asked(arguments):
        return picture, "", ""
    if axis is None:
        if "T" in axes:
            return picture, "T", ""
        if "Z" not in axes:
            return picture, "", NO_TIME
        return renamed(picture, axes.replace("Z", "T")), "T", DEPTH_AS_TIME
    letter = axes[axis] if -len(axes) <= axis < len(axes) else picture.channel
    if letter and letter in picture.series:
        return picture, letter, ""
    if letter == "Z" and "T" not in axes:
        return renamed(picture, axes.replace("Z", "T")), "T", ""
    grey = axes.replace(picture.channel, "")
    if letter == picture.channel or picture.spacing or not 2 < len(grey) <= 4:
        raise ValueError(
            f"time_axis is {axis}, but the image's axes are {axes}. Name the one that is time, "
            "or all of them, as in --axes TYX."
        )
    space = iter(default_axes(len(grey) - 1))  # the letters were only a guess
    named = ("T" if a == letter else a if a == picture.channel else next(space) for a in axes)
    return renamed(picture, "".join(named)), "T", ""


def like_movie(other: Picture, before: Picture, after: Picture) -> Picture:
    """A companion with one image for each frame, under the letters that `as_movie` gave."""
    if before.axes == after.axes or other.axes != before.axes.replace(before.channel, ""):
        return other
    return renamed(other, after.axes.replace(after.channel, ""))
