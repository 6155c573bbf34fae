"""What a panel asks of its worker, and the frames that come back."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from napari.layers import Layer

from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.driver import Run
from napari_variational.compute.core.parameters import Params
from napari_variational.compute.core.results import Result
from napari_variational.compute.numerics.jit import Array
from napari_variational.io import lazy
from napari_variational.io.picture import Picture
from napari_variational.jobs.frames import Frames, Index
from napari_variational.widgets.contours.history import History, Moment
from napari_variational.widgets.contours.outlines import Outlines
from napari_variational.widgets.contours.zero_set import ZeroSet
from napari_variational.widgets.sources.region import Region


@dataclass(frozen=True, eq=False)
class SolveRequest:
    """All that a solve needs, so that the worker never touches a layer or a widget."""

    model: Model
    source: Layer  # the layer, only to be told apart from others
    region: Region
    arguments: Params
    companions: dict[str, Callable[[], Picture]] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    preview: "SolveRequest | None" = None  # a quick one, shown first unless there is a warm start
    channels: dict[Layer, Region] = field(default_factory=dict)  # of several, the source among them
    settings: object = None  # equal for jobs that the same controls and layers have made
    # Gives a frame's labels the numbers to show, from its key in the result's picture.
    renumber: Callable[[tuple[int | slice, ...], Array], Array] | None = None

    @property
    def sources(self) -> list[Layer]:
        return list(self.channels) or [self.source]

    def picture(self) -> Picture:
        own = self.region.picture()
        if not self.channels:
            return own
        parts = [region.picture() for region in self.channels.values()]
        named = tuple(channel for part in parts for channel in part.channels)
        return replace(
            own,
            data=lazy.stacked([part.data for part in parts]),
            axes="C" + own.axes,
            channels=named if len(named) == len(parts) else (),
        )

    def frames(self) -> Frames:
        companions = {name: read() for name, read in self.companions.items()}
        return Frames(self.picture(), self.model, self.arguments | companions)


@dataclass(frozen=True, eq=False)
class Frame:
    job: SolveRequest
    result: Result
    pictures: dict[str, Picture]
    progress: float
    final: bool = False
    outlines: Outlines | None = None  # of a result with level sets
    history: tuple[Moment, ...] = ()  # it ends with this frame
    # Where channels are solved together, `pictures` has the source's, and this has the others'.
    other_channels: dict[Layer, dict[str, Picture]] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()  # about the input, such as a mask that had to be resampled


class FrameMaker:
    """Makes the frames of one job."""

    def __init__(self, job: SolveRequest) -> None:
        self.job, self.frames = job, job.frames()
        self._has_contours = "level_sets" in job.model.outputs
        if any(job.model.outputs[name].kind == "labels" for name in job.outputs):
            importlib.import_module("pandas")  # or napari would, on the GUI thread, for its layer
        self._sets: dict[Index, tuple[ZeroSet, ...]] = {}
        self._history = History() if self._has_contours and len(self.frames.indices) == 1 else None

    def note_start(self) -> None:
        start = self.frames.companions().get("init")
        if self._history is not None and start is not None:
            index = self.frames.indices[0]
            drawn = np.asarray(start.data[self.frames.key(index, start.axes)]) > 0
            self._history.add(Moment(0, self._outlines(index, [drawn - np.float32(0.5)])))

    def note(self, index: Index, run: Run[Result]) -> None:
        """An iteration that is not shown may still be wanted for the history."""
        if self._history is not None and self._history.wants(len(run.energy)):
            with self._history.recording():
                outlines = self._outlines(index, _level_sets(run.snapshot()))
                self._history.add(Moment(len(run.energy), outlines))

    def frame(self, index: Index, result: Result, progress: float, *, final: bool = False) -> Frame:
        job, pictures = self.job, self.frames.collect(index, result, self.job.outputs)
        if job.renumber is not None:
            labels = pictures["labels"]
            if len(self.frames.indices) == 1:  # or the result's own array would change
                labels = pictures["labels"] = replace(labels, data=np.array(labels.data))
            key = self.frames.key(index, labels.axes)
            labels.data[key] = job.renumber(key, labels.data[key])
        outlines = self._outlines(index, _level_sets(result)) if self._has_contours else None
        history: tuple[Moment, ...] = ()
        if self._history is not None and outlines is not None:
            history = self._history.add(Moment(result.iterations, outlines))
        images = [name for name in pictures if job.model.outputs[name].kind in ("image", "signed")]
        others = {
            layer: {name: pictures[name].taken("C", at) for name in images}
            for at, layer in enumerate(job.channels)
        }
        pictures |= others.pop(job.source, {})
        cautions = tuple(self.frames.cautions)
        return Frame(job, result, pictures, progress, final, outlines, history, others, cautions)

    def _outlines(self, index: Index, level_sets: Sequence[Array]) -> Outlines:
        self._sets[index] = tuple(map(ZeroSet.of, level_sets))
        return Outlines(self.job.region, self.frames.space, self.frames.series, dict(self._sets))


def _level_sets(result: Result) -> Sequence[Array]:
    return getattr(result, "level_sets", ())
