"""What models return. The notes on the fields say which layers and files a result makes."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, get_args, get_origin

from napari_variational.compute.core.parameters import About
from napari_variational.compute.numerics.jit import Array


@dataclass(frozen=True)
class Output:
    """An array of a result. The first that a result type declares is its main one.

    An "image" has the input's shape and units, and "signed" is one centred on zero. "labels",
    "map" (0 to 1), "field" (any values) and each of "levels" have its spatial shape. A "kernel" is
    off the grid.
    """

    kind: Literal["image", "signed", "labels", "map", "field", "levels", "kernel"]
    help: str
    shown: bool = True  # in the viewer, without being asked for


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What every model reports.

    Attributes
    ----------
    energy : ndarray
        The energy after each iteration, in the image's units.
    iterations : int
        How many iterations have run.
    converged : bool
        Whether the stopping rule was met.
    params : dict
        The values used, with the automatic ones resolved.
    """

    energy: Array = field(repr=False)
    iterations: int
    converged: bool
    params: dict[str, Any]
    _warm: Any = field(default=None, repr=False)  # the solver's state, in a finished result
    _settled: dict[str, Any] = field(default_factory=dict, repr=False)  # see `Problem.settle`
    _memo: dict[Any, Any] = field(default_factory=dict, repr=False)  # see `Problem.once`

    def _summary(self) -> "Result":
        """Without the arrays."""
        return Result(
            energy=self.energy,
            iterations=self.iterations,
            converged=self.converged,
            params=self.params,
        )

    @classmethod
    def _outputs(cls) -> dict[str, Output]:
        return {
            entry.name: get_args(entry.type)[1]
            for entry in fields(cls)
            if get_origin(entry.type) is Annotated
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Restoration(Result):
    image: Annotated[Array, Output("image", "The restored image.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class EdgeRestoration(Restoration):
    edges: Annotated[Array, Output("map", "The edge map: near 1 on edges, near 0 elsewhere.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class Segmentation(Result):
    labels: Annotated[
        Array, Output("labels", "Phases 1…n by rising mean intensity; 0 marks excluded voxels.")
    ]
    level_sets: Annotated[
        tuple[Array, ...],
        Output("levels", "Functions whose zero crossings are the boundaries.", shown=False),
    ]
    image: Annotated[Array, Output("image", "Each phase filled with its mean.", shown=False)]
    means: Array

    @property
    def foreground(self) -> Array:
        """Where the brighter of two phases lies."""
        if len(self.means) != 2:
            raise AttributeError(f"foreground needs 2 phases, not {len(self.means)}: use labels.")
        return self.labels == 2


WarmStart = Annotated[Result | None, About("An earlier result to start from.", array="values")]
Start = Annotated[
    Any | Result | None,
    About(
        "Labels to start from, such as a rough outline of the object, or an earlier result.",
        array="labels",
        label="Start from",
    ),
]
