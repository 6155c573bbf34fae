"""What models return. The notes on the fields say which layers and files a result makes."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, get_args, get_origin

from napari_variational.compute.core.calibration import Shared, Statistics
from napari_variational.compute.core.parameters import About, Params, Value
from napari_variational.compute.numerics.jit import Array

# A result's own fields, by name.
Fields = dict[str, object]
Memo = dict[Hashable, dict[Hashable, tuple[Hashable, Value]]]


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
    names: tuple[str, ...] = ()  # of labels 1 to n, where they have a fixed meaning


@dataclass(frozen=True)
class Export:
    """An array of a result that lies off the image's grid. It makes a file, but no layer."""

    help: str


@dataclass(frozen=True, eq=False)
class Notes:
    """What a result carries for this package alone."""

    warm: object = None  # the solver's state, in a finished result
    calibration: Any = None  # the model's own kind of `Calibration`
    shared: Shared = field(default_factory=Shared)
    memo: Memo = field(default_factory=dict)  # see `Problem.once`
    cautions: tuple[str, ...] = ()  # see `Problem.caution`
    remarks: tuple[str, ...] = ()  # see `Problem.remark`
    detail: object = None  # for the model's own panel

    @property
    def caution(self) -> str:
        return " ".join(self.cautions)

    @property
    def statistics(self) -> Statistics:
        assert self.shared.statistics is not None, "only the result of a solve has them"
        return self.shared.statistics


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
    params: Params
    _notes: Notes = field(default_factory=Notes, repr=False)


def notes_of(result: Result) -> Notes:
    """The one way to what a result hides from users."""
    return result._notes  # noqa: SLF001


def warm_state(init: object) -> object:
    """What the solver left in `init`, if that is a finished result."""
    return notes_of(init).warm if isinstance(init, Result) else None


def outputs_of(result_type: type[Result]) -> dict[str, Output]:
    return {name: note for name, note in _notes(result_type) if isinstance(note, Output)}


def exports_of(result_type: type[Result]) -> dict[str, Export]:
    return {name: note for name, note in _notes(result_type) if isinstance(note, Export)}


def _notes(result_type: type[Result]) -> list[tuple[str, object]]:
    noted = (entry for entry in fields(result_type) if get_origin(entry.type) is Annotated)
    return [(entry.name, get_args(entry.type)[1]) for entry in noted]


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
    Array | Result | None,
    About(
        "Labels to start from, such as a rough outline of the object, or an earlier result.",
        array="labels",
        label="Start from",
    ),
]
