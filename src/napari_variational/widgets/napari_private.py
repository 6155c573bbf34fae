"""All that touches napari's private names, each with its reason."""

from contextlib import suppress

from napari import Viewer
from napari.layers import Layer


def make_canvas_current(viewer: Viewer) -> None:
    """napari 0.9 frees a layer's buffers in whichever OpenGL context is current. If that is the
    window's own, a later draw can crash the process. The canvas has no public name."""
    with suppress(AttributeError, RuntimeError):  # no canvas, or a deleted one
        viewer.window._qt_viewer.canvas.native.makeCurrent()


def thin_thumbnail(vectors: Layer) -> None:
    """napari draws 1024 vectors into the thumbnail one by one, which takes most of an update."""
    vectors._max_vectors_thumbnail = 48
