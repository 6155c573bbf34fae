"""All that touches napari's private names, each with its reason."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_variational.compute.numerics.jit import Array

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


def painted_voxels(atoms: Sequence[Any], shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The flat indices in a paint event, with their values before and after it, in the order in
    which they were painted. The brush and the bucket report a private tuple."""
    places, before, after = [], [], []
    for atom in atoms:
        if hasattr(atom, "slice_key"):
            box, mask, old, new = atom
            within = np.nonzero(np.ones(old.shape, bool) if mask is None else mask)
            where = tuple(at + (side.start or 0) for at, side in zip(within, box, strict=True))
        else:
            where, old, new = atom
        places.append(np.ravel_multi_index(where, shape, mode="wrap").ravel())
        before.append(np.ravel(old))
        after.append(np.broadcast_to(new, np.shape(old)).ravel())
    return np.concatenate(places), np.concatenate(before), np.concatenate(after)


def replace_undo(layer: Layer, undo: Callable[[], None], redo: Callable[[], None]) -> None:
    """napari has no event for these. Its keys call the layer's methods."""
    layer.undo, layer.redo = undo, redo


def announce_undo(layer: Layer) -> None:
    """Have a Labels layer say that its data have changed at undo and redo."""
    if hasattr(layer, "undo") and "undo" not in vars(layer):
        own, kind = weakref.proxy(layer), type(layer)
        replace_undo(
            layer, partial(_announced, kind.undo, own), partial(_announced, kind.redo, own)
        )


def _announced(action: Callable[[Layer], None], layer: Layer) -> None:
    action(layer)
    layer.events.data(value=layer.data)
