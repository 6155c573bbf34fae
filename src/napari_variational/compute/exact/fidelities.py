"""Convex data terms, as what a voxel gains by rising one grey level.

`u`, `f` and `level` are counted in levels. Costs are in the image's units.
"""

import inspect
from collections.abc import Callable

import numpy as np

from napari_variational.compute.exact.grey_levels import Levels
from napari_variational.compute.numerics.jit import Array


class Fidelity:
    unit = 1.0  # a gain times this is a slope in the image's units, as a weight is
    steepest: float  # the largest finite gain, in size

    def __init__(self, levels: Levels, first: int, last: int) -> None:
        self.levels, self.first, self.last = levels, first, last

    def total(self, u: Array, f: Array) -> float:
        raise NotImplementedError

    def gain(self, level: int | Array, f: Array) -> Array:
        """How far the cost falls from `level` − 1 to `level`. It never rises with `level`."""
        raise NotImplementedError


class Quadratic(Fidelity):
    def __init__(self, levels: Levels, first: int, last: int) -> None:
        super().__init__(levels, first, last)
        self.unit, self.steepest = levels.step, last - first + 1

    def total(self, u: Array, f: Array) -> float:
        return 0.5 * float(np.square(u - f).sum()) * self.unit * self.unit

    def gain(self, level: int | Array, f: Array) -> Array:
        return f - (level - 0.5)


class Absolute(Fidelity):
    steepest = 1.0

    def total(self, u: Array, f: Array) -> float:
        return float(np.abs(u - f).sum()) * self.levels.step

    def gain(self, level: int | Array, f: Array) -> Array:
        return np.clip(2 * (f - level) + 1, -1, 1)


class Given(Fidelity):
    """The caller's ``function(u, f)`` or ``function(u − f)``, checked on a sample of the data."""

    def __init__(
        self, function: Callable[..., Array], levels: Levels, first: int, last: int, sample: Array
    ) -> None:
        super().__init__(levels, first, last)
        self._function, self._takes_difference = function, _takes_one_argument(function)
        self.steepest = self._check_convex(sample)

    def total(self, u: Array, f: Array) -> float:
        return float(self._cost(u, f).sum(dtype=np.float64))

    def gain(self, level: int | Array, f: Array) -> Array:
        gain, _ = self._gain_and_rounding(np.clip(level, self.first + 1, self.last), f)
        return np.where(level > self.last, -np.inf, gain)

    def _gain_and_rounding(self, level: Array, f: Array) -> tuple[Array, Array]:
        below, at = self._cost(np.maximum(level - 1, self.first), f), self._cost(level, f)
        with np.errstate(invalid="ignore", over="ignore"):
            gain = np.subtract(below, at, dtype=np.float64) / self.levels.step
            rounding = 64 * np.finfo(at.dtype).eps * (abs(below) + abs(at)) / self.levels.step
        # Where both levels are forbidden, the allowed ones lie towards the data.
        gain = np.where(np.isnan(gain), np.copysign(np.inf, f - level), gain)
        return gain, np.where(np.isfinite(gain), rounding, 0)

    def _cost(self, u: Array, f: Array) -> Array:
        if self._takes_difference:
            arguments = [(u - f) * self.levels.step]
        else:
            arguments = [self.levels.value(u), self.levels.value(f)]
        try:
            with np.errstate(all="ignore"):
                cost = np.asarray(self._function(*arguments))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"fidelity failed on arrays: {error}. Pass a function of (u, f) or of u − f that "
                "works element by element; np.vectorize makes one."
            ) from error
        if cost.shape != f.shape or cost.dtype.kind not in "biuf":
            raise ValueError(
                f"fidelity must return a real cost for each voxel, but gave {cost.dtype} of shape "
                f"{cost.shape} for arrays of shape {f.shape}. Do not sum the costs."
            )
        cost = cost if cost.dtype.kind == "f" else cost.astype(np.float64)
        if not (valid := cost > -np.inf).all():
            at = int(valid.argmin())
            raise ValueError(
                f"fidelity is {cost[at]} for {self._named(u[at], f[at])}. Return a number, or "
                "np.inf to forbid a value; scipy.special.xlogy makes 0 · log 0 zero."
            )
        return cost

    def _check_convex(self, sample: Array) -> float:
        """Try levels spread evenly, and ever closer to the data. Return the steepest gain."""
        data = np.unique(sample)
        data = data[np.linspace(0, len(data) - 1, min(len(data), 256)).astype(int), None]
        count = self.last - self.first
        even = np.linspace(self.first + 1, self.last, min(max(count, 1), 256))
        near = np.unique(np.rint(np.geomspace(1, max(count, 1), 48)))
        tried = np.hstack([even + 0 * data, data - near, data, data + near])
        tried = np.sort(np.clip(np.rint(tried), self.first + 1, self.last))
        f = np.broadcast_to(data, tried.shape)
        gain, rounding = (
            part.reshape(tried.shape) for part in self._gain_and_rounding(tried.ravel(), f.ravel())
        )
        steepest = float(np.abs(gain[np.isfinite(gain)]).max(initial=0))
        # Rounding in u itself, and in terms that cancel, moves a gain as well.
        slack = rounding[:, :-1] + rounding[:, 1:] + 1e-7 * np.minimum(abs(gain[:, 1:]), steepest)
        if (bends := gain[:, 1:] > gain[:, :-1] + slack + 1e-12 * steepest).any():
            row, column = np.argwhere(bends)[0]
            raise ValueError(
                f"fidelity is not convex in u: its slope falls near "
                f"{self._named(tried[row, column], f[row, column])}. Minimum cuts are exact only "
                'for a convex one; "l1" is the most robust of these.'
            )
        return steepest

    def _named(self, u: Array, f: Array) -> str:
        return f"u = {self.levels.value(u):g}, f = {self.levels.value(f):g}"


def _takes_one_argument(function: Callable[..., Array]) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 1
    try:
        inspect.signature(getattr(function, "pyfunc", function)).bind(0)
    except (TypeError, ValueError):
        return False
    return True
