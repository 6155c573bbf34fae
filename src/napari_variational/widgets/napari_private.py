"""All that touches napari's private names, each with its reason."""

import weakref
from contextlib import suppress
from functools import partial

from napari import Viewer
from napari.layers import Layer

_guarded: weakref.WeakSet[Viewer] = weakref.WeakSet()


def guard_removals(viewer: Viewer) -> None:
    """napari 0.9 frees a layer's buffers in whichever OpenGL context is current. If that is the
    window's own, a later draw can crash the process. The canvas has no public name.

    It lasts as long as the viewer, since results are deleted after their panel is closed too.
    """
    if viewer not in _guarded:
        _guarded.add(viewer)
        viewer.layers.events.removing.connect(partial(_make_canvas_current, weakref.proxy(viewer)))


def _make_canvas_current(viewer: Viewer, _: object) -> None:
    with suppress(AttributeError, RuntimeError, ReferenceError):  # no canvas, or a deleted one
        viewer.window._qt_viewer.canvas.native.makeCurrent()


def thin_thumbnail(vectors: Layer) -> None:
    """napari draws 1024 vectors into the thumbnail one by one, which takes most of an update."""
    vectors._max_vectors_thumbnail = 4
