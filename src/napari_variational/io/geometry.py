"""Where a picture's voxels lie. Every reader fills this value, and every writer takes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from napari_variational.compute.numerics.jit import Array
from napari_variational.io import units

Measure = tuple[float, object]  # a value, and its unit as the file spells it
Point = Mapping[str, float]

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # between the world of ITK and DICOM and ours, both ways


@dataclass(frozen=True)
class Geometry:
    """Keyed by the letters of a picture's axes, so it holds in whatever order those are stored.

    What a file does not state is left out.
    """

    spacing: Point = field(default_factory=dict)  # along X, Y, Z and T; each is positive
    unit: str = ""  # one of `units.METRES`
    time_unit: str = ""  # one of `units.SECONDS`
    origin: Point = field(default_factory=dict)  # the first voxel's centre, in the world
    # Its columns say which way X, Y and Z run in the world. None: along the world's own axes.
    direction: tuple[tuple[float, ...], ...] | None = None
    oriented: bool = False  # whether the world's axes are the subject's right, anterior, superior
    stages: tuple[Point, ...] = ()  # the origin of each position along P, where they differ

    @classmethod
    def measured(
        cls, steps: Mapping[str, Measure], corner: Mapping[str, Measure] | None = None
    ) -> "Geometry":
        """From values in any units. That of X is kept, and a negative step reverses its axis."""
        steps = {a: step for a, step in steps.items() if 0 < abs(step[0]) < math.inf}
        corner = {a: at for a, at in (corner or {}).items() if math.isfinite(at[0])}
        stated = (units.length(steps[a][1])[0] for a in "XYZ" if a in steps)
        unit = next(filter(None, stated), "")
        time_unit = units.time(steps["T"][1])[0] if "T" in steps else ""

        def converted(letter: str, value: float, name: object) -> float:
            if letter == "T":
                return float(value * units.time(name)[1])
            return float(units.converted(value, name, unit))

        signs = [math.copysign(1, steps.get(letter, (1,))[0]) for letter in "XYZ"]
        return cls(
            {a: abs(converted(a, *step)) for a, step in steps.items()},
            unit,
            time_unit,
            # A stage position says nothing about a voxel whose size is unknown.
            {
                a: converted(a, *at)
                for a, at in corner.items()
                if unit or not units.length(at[1])[0]
            },
            _direction(np.diag(signs)),
        )

    def with_affine(self, affine: Array, *, oriented: bool) -> "Geometry":
        """Placed by this matrix. Steps that it confirms to its rounding keep their digits."""
        sizes = np.linalg.norm(affine[:3, :3], axis=0)
        own = np.array([self.step(letter) for letter in "XYZ"])
        sizes = np.where(np.isclose(sizes, own, rtol=1e-5, atol=0), own, sizes)
        return replace(
            self,
            spacing={**self.spacing, **dict(zip("XYZ", sizes.tolist(), strict=True))},
            origin={**self.origin, **dict(zip("XYZ", (affine[:3, 3] + 0.0).tolist(), strict=True))},
            direction=_direction(affine[:3, :3] / sizes),
            oriented=oriented,
        )

    def step(self, letter: str) -> float:
        return self.spacing.get(letter, 1.0)

    @property
    def affine(self) -> Array:
        """From voxel indices (X, Y, Z) to the world, in `unit`."""
        matrix = np.diag([*map(self.step, "XYZ"), 1.0])
        if self.direction is not None:
            matrix[:3, :3] = self.direction @ matrix[:3, :3]
        matrix[:3, 3] = [self.origin.get(letter, 0.0) for letter in "XYZ"]
        return matrix

    @property
    def is_placed(self) -> bool:
        """Whether more is known than the voxel size. Programs write 0 for an unknown origin."""
        return self.oriented or self.direction is not None or any(map(self.origin.get, "XYZ"))

    @property
    def signs(self) -> dict[str, float] | None:
        """+1 or −1 for X, Y and Z, if each runs along the world's axis of that name."""
        matrix = np.array(self.direction or np.eye(3))
        if not np.allclose(np.abs(matrix), np.eye(3), atol=1e-6):
            return None
        return dict(zip("XYZ", np.sign(np.diag(matrix)).tolist(), strict=True))

    def codes(self, space: str) -> str | None:
        """Where these three axes point, such as "RAS". None if the file states no sides."""
        if not self.oriented or len(space) != 3:
            return None
        from nibabel import aff2axcodes

        codes = dict(zip("XYZ", aff2axcodes(self.affine), strict=True))
        return "".join(codes[letter] for letter in space)

    def voxel_volume(self, space: str) -> float:
        """The determinant, which a shear does not change. For two axes, the area."""
        plain = math.prod(map(self.step, space))
        if self.direction is None:
            return plain
        edges = np.array(self.direction)[:, ["XYZ".index(letter) for letter in space]]
        return plain * math.sqrt(np.linalg.det(edges.T @ edges))

    def in_unit(self, unit: str) -> "Geometry":
        """An unknown unit is taken to be that one."""
        factor = units.converted(1.0, self.unit, unit)

        def scaled(point: Point) -> Point:
            return {a: value * (1 if a == "T" else factor) for a, value in point.items()}

        return replace(
            self,
            spacing=scaled(self.spacing),
            unit=unit,
            origin=scaled(self.origin),
            stages=tuple(map(scaled, self.stages)),
        )

    def at_position(self, position: int) -> "Geometry":
        return replace(self, origin=self.stages[position], stages=()) if self.stages else self

    def lies_as(self, other: "Geometry", ndim: int = 3) -> bool:
        """Whether the two affines agree, to the rounding of a file's header."""
        close, part = 1e-4 * min(map(self.step, "XYZ")), np.ix_(range(ndim), [*range(ndim), 3])
        return bool(np.allclose(self.affine[part], other.affine[part], rtol=1e-5, atol=close))


def is_usable(affine: Array) -> bool:
    """Whether it maps voxels to boxes with a volume."""
    if not np.isfinite(affine).all():
        return False
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return bool(sizes.all() and abs(np.linalg.det(affine[:3, :3] / sizes)) > 1e-6)


def _direction(matrix: Array) -> tuple[tuple[float, ...], ...] | None:
    return None if np.array_equal(matrix, np.eye(3)) else tuple(map(tuple, (matrix + 0.0).tolist()))
