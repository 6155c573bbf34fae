"""A model as users call it."""

import inspect
import textwrap
from collections.abc import Iterator

from numpy.typing import ArrayLike

from napari_variational.compute.core import movie
from napari_variational.compute.core.declaration import Model
from napari_variational.compute.core.driver import Run
from napari_variational.compute.core.layout import array_like
from napari_variational.compute.core.movie_run import MovieRun
from napari_variational.compute.core.parameters import Value
from napari_variational.compute.core.results import Result


class ModelFunction:
    """``model(image, ...)`` and ``model.steps(image, ...)``, and nothing else that must last."""

    def __init__(self, model: Model) -> None:
        self._model = model
        keywords = (
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=parameter.default)
            for name, parameter in model.parameters.items()
        )
        image = inspect.Parameter("image", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        self.__signature__ = inspect.Signature([image, *keywords])
        self.__name__ = self.__qualname__ = model.name
        self.__module__ = "napari_variational.compute"
        self.__doc__ = _docstring(model)

    def __call__(self, image: ArrayLike, **arguments: Value) -> Result:
        run = self._start(image, **arguments)
        for _ in run:
            pass
        return run.finish()

    def steps(self, image: ArrayLike, **arguments: Value) -> Iterator[Result]:
        """Yield the result after each iteration, or across time after each frame.

        The last one is what the plain call returns.
        """
        run = self._start(image, **arguments)
        return (run.finish() if run.done else run.snapshot() for iterated in run if iterated)

    def _start(self, image: ArrayLike, **arguments: Value) -> Run[Result] | MovieRun:
        model = self._model
        if arguments.keys() & {"time_axis", "across_time"}:
            values = model.check(arguments)
            if movie.is_asked(values):
                return MovieRun(model.start, array_like("image", image), values)
        return model.start(image, **arguments)

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<model {self.__name__}{self.__signature__}>"


def _docstring(model: Model) -> str:
    """The body's docstring, with numpydoc sections made from the declaration."""
    lines = ["Parameters", "-" * 10, "image : array_like", "    A 2D or 3D image."]
    for name, parameter in model.parameters.items():
        default = "" if parameter.required else f", default {parameter.default!r}"
        lines += [f"{name} : {parameter.allowed}{default}", _indented(parameter.about.help)]
    lines += ["", "Returns", "-" * 7, f"result : {model.result_type.__name__}"]
    lines += [_indented(f"``{name}``: {entry.help}") for name, entry in model.outputs.items()]
    lines += ["    Also ``energy``, ``iterations``, ``converged`` and ``params``."]
    head, notes, tail = model.description.partition("Notes\n-----")
    return "\n".join([head.rstrip(), "", *lines, "", notes + tail])


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 88), "    ")
