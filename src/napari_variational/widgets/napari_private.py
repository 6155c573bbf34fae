"""All that touches napari's private names, each with its reason."""

from contextlib import suppress

from napari import Viewer


def make_canvas_current(viewer: Viewer) -> None:
    """napari 0.9 frees a layer's buffers in whichever OpenGL context is current. If that is the
    window's own, a later draw can crash the process. The canvas has no public name."""
    with suppress(AttributeError, RuntimeError):  # no canvas, or a deleted one
        viewer.window._qt_viewer.canvas.native.makeCurrent()
