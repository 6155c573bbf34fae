"""What the user paints, as napari's paint events report it, and its undo history.

A stroke on a result also changes the corrections, and outlasts the array that it was made on.
napari's history covers one array of one layer, so these layers share one of their own.
"""

import weakref
from collections.abc import Callable, Sequence

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event

from napari_variational.compute.numerics.jit import Array
from napari_variational.widgets import napari_private

Where = tuple[Array, ...]


class Edit:
    """New values for some voxels of the array that a layer holds now."""

    def __init__(self, layer: Layer, where: Where, after: Array, before: Array | None = None):
        self._layer, self._array = weakref.ref(layer), weakref.ref(layer.data)
        self.where, self.after = where, after
        self.before = layer.data[where] if before is None else before
        self.is_done = True

    @classmethod
    def of(cls, event: Event) -> "Edit":
        layer = event.source
        places, before, after = napari_private.painted_voxels(event.value, layer.data.shape)
        flat, first = np.unique(places, return_index=True)
        last = len(places) - 1 - np.unique(places[::-1], return_index=True)[1]
        return cls(layer, np.unravel_index(flat, layer.data.shape), after[last], before[first])

    @property
    def layer(self) -> Layer | None:
        """None once it holds another array."""
        layer = self._layer()
        return layer if layer is not None and layer.data is self._array() else None

    def apply(self, *, is_done: bool = True) -> None:
        self.is_done = is_done
        if (layer := self.layer) is not None:
            layer.data[self.where] = self.after if is_done else self.before
            layer.refresh(extent=False)
            layer.events.data(value=layer.data)


class History:
    def __init__(self) -> None:
        self._done: list[Sequence[Edit]] = []
        self._undone: list[Sequence[Edit]] = []

    def serve(self, layer: Layer) -> None:
        """Undo and redo on this layer go through these steps."""
        napari_private.replace_undo(layer, self.undo, self.redo)

    def add(self, *edits: Edit) -> None:
        """As one step."""
        self._done.append(edits)
        self._undone.clear()

    def note(self, event: Event) -> None:
        self.add(Edit.of(event))

    def undo(self) -> None:
        _move(self._done, self._undone, is_done=False)

    def redo(self) -> None:
        _move(self._undone, self._done, is_done=True)


def _move(steps: list[Sequence[Edit]], to: list[Sequence[Edit]], *, is_done: bool) -> None:
    """Steps whose arrays are all gone are passed over."""
    while steps:
        if any(edit.layer is not None for edit in steps[-1]):
            to.append(steps.pop())
            for edit in to[-1]:
                edit.apply(is_done=is_done)
            return
        steps.pop()


# From a stroke on a result to the edits that put it to use, and whether all of it was.
Use = Callable[[Edit], tuple[Sequence[Edit], bool]]


class Recorder:
    """The strokes on a result. The layer keeps it alive, so it goes on when its panel is closed."""

    def __init__(self, layer: Layer) -> None:
        self._history = History()
        self._use: Use = _unused
        self._strokes: list[tuple[Edit, bool]] = []  # on the present array
        napari_private.replace_undo(layer, self._undo, self._redo)
        layer.events.paint.connect(self._on_paint)

    @property
    def is_painted(self) -> bool:
        return any(stroke.is_done for stroke, _ in self._strokes)

    def send_to(self, history: History, use: Use) -> None:
        self._history, self._use = history, use

    def turn_over(self) -> bool:
        """Before the array is replaced: whether it holds strokes that are kept nowhere else."""
        strokes, self._strokes = self._strokes, []
        return any(stroke.is_done and not is_used for stroke, is_used in strokes)

    def _on_paint(self, event: Event) -> None:
        stroke = Edit.of(event)
        # The event may come before the voxels change, or after a solve has replaced some of them.
        event.source.data[stroke.where] = stroke.after
        edits, is_used = self._use(stroke)
        self._strokes.append((stroke, is_used))
        self._history.add(stroke, *edits)

    def _undo(self) -> None:
        self._history.undo()

    def _redo(self) -> None:
        self._history.redo()


def _unused(_: Edit) -> tuple[Sequence[Edit], bool]:
    return (), False
