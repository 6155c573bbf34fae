"""How a result layer was made. It is noted in the layer's metadata, and so outlives its panel."""

import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from napari.layers import Labels, Layer

from napari_variational.compute.core import catalogue
from napari_variational.compute.core.parameters import Params
from napari_variational.io.recipe import Recipe
from napari_variational.widgets.recipes.settings import Settings
from napari_variational.widgets.running.worker import SolveRequest
from napari_variational.widgets.sources.region import Region

_KEY = "variational_origin"


@dataclass(frozen=True, eq=False)
class Origin:
    """A panel's settings for one solve. Layers are named by their ids, so none is kept alive."""

    recipe: Recipe  # its model, parameters and view
    axes: str  # as typed for the layer
    images: tuple[Hashable, ...]  # one a channel
    others: Mapping[str, Hashable]  # by argument
    # For Python code:
    arguments: Params = field(default_factory=dict)
    regions: tuple[Region, ...] = ()  # of the images, without their data
    solve: str = field(default_factory=lambda: uuid.uuid4().hex)  # the same in a duplicated layer

    @classmethod
    def of(cls, panel: Settings, job: SolveRequest | None = None) -> "Origin":
        view = {name: widget.value for name, widget in panel.view_options.items()}
        given = {name: value for name, value in panel.arguments().items() if value is not None}
        source = panel.source.value
        images = [] if source is None else panel.channels.value or [source]
        origin = cls(
            Recipe(panel.model.name, given, view=view),
            panel.axes.value.strip().upper(),
            tuple(layer.unique_id for layer in images),
            {name: layer.unique_id for name, layer in panel.chosen_layers().items()},
        )
        if job is None:
            return origin
        regions = job.channels.values() or [job.region]
        bare = tuple(replace(it, array=np.empty(0), preview=None) for it in regions)
        return replace(origin, arguments=job.arguments, regions=bare)


@dataclass(frozen=True)
class Made:
    """Which part of a solve's result a layer shows."""

    origin: Origin
    output: str
    channel: int | None  # where several were solved together, and each has a layer
    phase: int  # where the layer shows one as 1, and the other as 0
    shape: tuple[int, ...]


def made_of(layer: Layer) -> Made | None:
    """napari hands metadata on to what it derives from a layer, such as a projection."""
    made = layer.metadata.get(_KEY)
    if not isinstance(made, Made) or made.shape != getattr(layer.data, "shape", None):
        return None
    kind = catalogue.load(made.origin.recipe.model).outputs[made.output].kind
    return made if (kind == "labels") == isinstance(layer, Labels) else None


def mark(panel: Settings, job: SolveRequest, origin: Origin | None) -> None:
    """Note `origin` in the layers that show the job's result. Without one, theirs stays."""
    view = {name: widget.value for name, widget in panel.view_options.items()}
    for output in job.outputs:
        kind = job.model.outputs[output].kind
        is_split = bool(job.channels) and kind in ("image", "signed")
        for at, source in enumerate(job.sources if is_split else [job.source]):
            layer = panel.layers.get(output if source is job.source else f"{output} {id(source)}")
            if layer is None or not (own := origin or getattr(made_of(layer), "origin", None)):
                continue
            own = replace(own, recipe=replace(own.recipe, view=view))
            phase = _phase(panel, output) if kind == "labels" else 0
            made = Made(own, output, at if is_split else None, phase, layer.data.shape)
            layer.metadata[_KEY] = made


def _phase(panel: Settings, output: str) -> int:
    shown = panel.presented(output, np.arange(3, dtype=np.uint8)).tolist()
    return 0 if shown == [0, 1, 2] else int(shown.index(1))
