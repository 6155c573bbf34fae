"""From a panel back through the results that it reads to the input: the steps of a recipe."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Labels, Layer

from napari_variational.compute.core import catalogue
from napari_variational.io.chain import INPUT, Chain, Link, Step
from napari_variational.widgets.form.channels import numbers
from napari_variational.widgets.recipes import inputs
from napari_variational.widgets.recipes.origins import Made, Origin, made_of


@dataclass(frozen=True)
class Traced:
    step: Step
    origin: Origin
    images: list[Layer]
    others: dict[str, Layer]  # by argument, whether an earlier step made them or not


class Lineage:
    """Earlier steps have the settings that made their layers, and the last those of `origin`."""

    def __init__(self, origin: Origin, layers: Iterable[Layer]) -> None:
        self._layers = {layer.unique_id: layer for layer in layers}
        self._numbers: dict[str, int | None] = {}  # None while a step's own sources are traced
        self._notes: dict[str, None] = {}
        self.steps: list[Traced] = []
        self.input, self.typed_axes = self._start_of(origin)
        self._add(origin)

    @property
    def chain(self) -> Chain:
        return Chain(tuple(each.step for each in self.steps))

    @property
    def notes(self) -> list[str]:
        """Where the recipe is not what the panels seem to say."""
        return list(self._notes)

    def _made(self, layer: Layer) -> Made | None:
        made = made_of(layer)
        sources = () if made is None else (*made.origin.images, *made.origin.others.values())
        return made if all(each in self._layers for each in sources) else None

    def _start_of(self, origin: Origin) -> tuple[list[Layer], str]:
        images = [self._layers[each] for each in origin.images]
        made = self._made(images[0]) if images else None
        return (images, origin.axes) if made is None else self._start_of(made.origin)

    def _add(self, origin: Origin) -> int:
        if origin.solve in self._numbers:
            if (number := self._numbers[origin.solve]) is None:
                raise ValueError("These panels read each other's results, so none can be first.")
            return number
        self._numbers[origin.solve] = None
        images = [self._layers[each] for each in origin.images]
        link, channels = self._image(images)
        axes = inputs.axes_for_recipe(images[0], origin.axes) if images else origin.axes
        others = {name: self._layers[each] for name, each in origin.others.items()}
        others = {name: it for name, it in others.items() if name == "mask" or not _is_blank(it)}
        links = {"image": link} | {
            name: self._link(layer)
            for name, layer in others.items()
            if self._is_a_step(layer, origin.recipe.model, name)
        }
        files = dict.fromkeys(name for name in others if name not in links)
        axes = axes if origin.axes or link == INPUT else ""
        recipe = replace(origin.recipe, files=files, channels=channels, axes=axes)
        self.steps.append(Traced(Step(recipe, links), origin, images, others))
        self._numbers[origin.solve] = len(self.steps) - 1
        return len(self.steps) - 1

    def _image(self, images: Sequence[Layer]) -> tuple[Link, tuple[int, ...]]:
        made = [it for it in map(self._made, images) if it is not None]
        if not made:
            if images and "params" in images[0].metadata:
                note = f"It starts from “{images[0].name}”, whose making cannot be a step."
                self._notes[note] = None
            return INPUT, numbers(images)
        if len(made) < len(images) or len({(it.origin.solve, it.output) for it in made}) > 1:
            raise ValueError(
                "A step of a recipe takes its channels from one result. Solve them together in "
                "the panel before, or untick the others here."
            )
        channels = tuple(it.channel + 1 for it in made if it.channel is not None)
        is_all = channels == tuple(range(1, len(made[0].origin.images) + 1))
        return self._link(images[0]), () if is_all else channels

    def _is_a_step(self, layer: Layer, model: str, argument: str) -> bool:
        """A result from another image is, to a recipe, a file like any other."""
        if (made := self._made(layer)) is None:
            return False
        holds = catalogue.load(model).parameters[argument].about.array
        kind = catalogue.load(made.origin.recipe.model).outputs[made.output].kind
        start = self._start_of(made.origin)[0]
        is_same = bool(self.input) and inputs.identity(start) == inputs.identity(self.input)
        return is_same and kind == {"mask": "labels"}.get(str(holds), holds)

    def _link(self, layer: Layer) -> Link:
        made = self._made(layer)
        assert made is not None
        if layer.metadata.get("stale"):
            self._notes[f"“{layer.name}” is stale; its step is as it was last run."] = None
        return Link(self._add(made.origin), made.output, made.phase)


def start_of(layer: Layer, layers: Iterable[Layer]) -> Layer:
    known = {each.unique_id: each for each in layers}
    while (made := made_of(layer)) and made.origin.images[0] in known:
        layer = known[made.origin.images[0]]
    return layer


def _is_blank(layer: Layer) -> bool:
    """Nothing has been drawn on it yet."""
    if isinstance(layer, Labels):
        return isinstance(layer.data, np.ndarray) and not layer.data.any()
    return getattr(layer, "nshapes", None) == 0


def in_words(chain: Chain) -> str:
    titles = (
        "Measure" if it.measures else catalogue.load(it.recipe.model).title for it in chain.steps
    )
    return " → ".join(titles)
