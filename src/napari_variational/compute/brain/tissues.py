"""The intensities of three pure tissues and the bias field, fitted together to a sample of voxels.

Intensities here rise from CSF to white matter: a T2 image is negated. A voxel on a slope holds two
tissues, so each counts by how flat its neighbourhood is.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from napari_variational.compute.brain.fitted import Fitted
from napari_variational.compute.numerics.grid import Grid
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.segmentation.clustering import best_splits

SAMPLE = 30_000
ROUNDS = 12
_BINS = 1024


@dataclass(frozen=True, eq=False)
class Bias:
    coefficients: Array  # of Legendre polynomials in z, y and x
    limits: tuple[float, float]  # of the logarithm; a polynomial soars beyond its data

    def field(self, shape: tuple[int, ...]) -> Array:
        z, y, x = (basis.astype(np.float32) for basis in _bases(shape))
        rows = np.einsum("abc,ia,jb->ijc", self.coefficients.astype(np.float32), z, y)
        log = (rows.reshape(-1, Fitted.bias_degree + 1) @ x.T).reshape(shape)
        return np.exp(np.clip(log, *self.limits, out=log), out=log)


NO_BIAS = Bias(np.zeros((Fitted.bias_degree + 1,) * 3), (0.0, 0.0))


@dataclass(frozen=True, eq=False)
class Tissues:
    pure: Array  # three rising intensities, after the correction
    bias: Bias = NO_BIAS
    noise: float = 0.0  # the deviation within the flattest white matter

    @property
    def levels(self) -> Array:
        """Where a voxel is half one tissue and half the next."""
        return (self.pure[1:] + self.pure[:-1]) / 2

    @property
    def contrast(self) -> float:
        return float(np.diff(self.pure).min())

    @property
    def contrast_to_noise(self) -> float:
        """Between grey and white matter."""
        return float(self.pure[2] - self.pure[1]) / max(self.noise, 1e-3 * self.contrast)

    @classmethod
    def of_levels(cls, levels: Array) -> "Tissues":
        """For an image with these grey levels alone. CSF is the first to be left out."""
        if len(levels) == 1:
            return cls(levels[0] + np.array([-1.0, 0, 1]))
        return cls(np.array([2 * levels[0] - levels[1], *levels][-3:], float))


@dataclass(frozen=True, eq=False)
class Sample:
    """The neighbourhoods of voxels on a lattice."""

    at: tuple[Array, ...]
    mean: Array
    variance: Array
    slope: Array

    @cached_property
    def purity(self) -> Array:
        gentle, steep = np.percentile(self.slope, [30, 90])
        return (
            np.asarray(1 + (self.slope / max(gentle, 1e-3 * steep, 1e-12)) ** 2, np.float32) ** -2
        )

    def under(self, log: Array) -> "Sample":
        """With the slopes and variances that it has once this field is divided out."""
        gain = np.exp(-log)
        return replace(self, variance=self.variance * gain**2, slope=self.slope * gain)

    @classmethod
    def of(cls, values: Array, grid: Grid) -> "Sample":
        inside = np.ones(grid.shape, bool) if grid.inside is None else grid.inside
        at = _lattice(inside, grid)
        offsets = np.array(list(product(*([-1, 0, 1] if n > 1 else [0] for n in grid.shape))))
        around = np.zeros((len(offsets), len(at[0])), np.intp)
        for along, offset, size in zip(at, offsets.T, grid.shape, strict=True):
            around *= size
            around += np.clip(along + np.array([[-1], [0], [1]]), 0, size - 1)[offset + 1]
        usable = inside.ravel()[around]
        patches = np.where(usable, values.ravel()[around], values[at])
        whole = usable.all(axis=0)
        if whole.mean() > 0.3:  # the rim shares its voxels with the background
            at, patches = tuple(along[whole] for along in at), patches[:, whole]
        kernel = np.prod(2.0 - np.abs(offsets), axis=1)
        kernel /= kernel.sum()
        slope = np.linalg.norm((offsets / grid.steps).T * kernel @ patches, axis=0)
        return cls(at, kernel @ patches, patches.var(axis=0), slope)


def fit(
    values: Array,
    grid: Grid,
    *,
    correct_bias: bool,
    start: Array | None = None,
    chances_at: Callable[[tuple[Array, ...]], Array] | None = None,
) -> Generator[None, None, Tissues]:
    """Alternate between the classes with their intensities, and the field that flattens them.

    `start` holds labels 1 to 3 for some voxels, which set the first intensities. `chances_at` gives
    for voxels the chance (n, 3) that each is of a tissue, and of its usual intensity.
    """
    sample = shaded = Sample.of(values, grid)
    yield
    painted = {k: values[start == k + 1] for k in range(3)} if start is not None else {}
    powers = np.array(
        [
            p
            for p in product(range(Fitted.bias_degree + 1), repeat=3)
            if 0 < sum(p) <= Fitted.bias_degree
        ]
    )
    powers = powers[(powers < grid.shape).all(axis=1) & correct_bias]
    design = np.ones((len(powers), len(sample.mean)), np.float32)
    for basis, along, power in zip(_bases(grid.shape), sample.at, powers.T, strict=True):
        design *= basis.T.astype(np.float32).take(along, axis=1)[power]
    average = design.mean(axis=1)
    design -= average[:, None]
    degrees = powers.sum(axis=1)
    if chances_at is None:  # anatomy has little tilt
        stiffness = Fitted.bias_stiffness * np.where(degrees == 1, 0.25, degrees)
    else:
        stiffness = np.take(Fitted.guided_stiffness, degrees - 1)
    if chances_at is None:
        chances = np.ones((len(sample.mean), 3), np.float32)
        coefficients = _tilt(sample, design, degrees == 1)
    else:
        chances = chances_at(sample.at)
        coefficients = _against_priors(sample, design, chances, stiffness * degrees**2)
    log = coefficients.astype(np.float32) @ design
    corrected = sample.mean * np.exp(-log)
    for done in range(ROUNDS):
        if done % (ROUNDS // 3) == 0:  # with less shading, the classes may look different
            sample = shaded.under(log)
            pure = _start(corrected, sample.purity, painted)
        pure, tissue = _settle(corrected, sample.purity, pure)
        # A stiff field first, which cannot yet make one tissue look like another.
        penalty = stiffness * degrees**3 if done < ROUNDS // 3 else stiffness
        misfit = corrected - pure[tissue]
        trust = (
            sample.purity
            * np.take(Fitted.say, tissue)
            / (1 + (misfit / (0.2 * (pure[2] - pure[1]))) ** 2)
        )
        trust *= (own := chances[np.arange(len(tissue)), tissue])
        if len(powers) and trust.any():
            # Thin folds share their voxels with other tissue, which must not pass for shading. So
            # each tissue's intensity may also follow the template's chance of it.
            folds = [(tissue == k) * each for k in (1, 2) for each in (own, 1) if chances_at]
            terms = np.vstack([design, *folds], dtype=np.float32)
            weighted = terms * (trust / trust.sum()).astype(np.float32)
            residual = misfit / np.maximum(np.abs(pure), 1e-9)[tissue] * np.sign(pure[1])
            pull = weighted @ np.clip(residual, -1, 1).astype(np.float32)
            pull[: len(design)] -= penalty * coefficients
            normal = weighted @ terms.T + np.diag([*penalty, *[1e-7] * len(folds)])
            # The reweighting holds each step back, so a longer one is safe.
            coefficients += 1.5 * np.linalg.solve(normal, pull)[: len(design)]
            log = coefficients.astype(np.float32) @ design
            corrected = sample.mean * np.exp(-log)
        yield
    for part, feigned in zip((degrees == 1, degrees > 1), Fitted.feigned_bias, strict=True):
        found = float(np.var(coefficients[part] @ design[part]))
        coefficients[part] *= 1 - feigned**2 / max(found, feigned**2)  # Wiener's shrinkage
    log = coefficients.astype(np.float32) @ design
    for _ in range(3):
        pure, tissue = _settle(sample.mean * np.exp(-log), sample.purity, pure)
    cube = np.zeros((Fitted.bias_degree + 1,) * 3)
    cube[tuple(powers.T)], cube[0, 0, 0] = coefficients, -coefficients @ average
    core = tissue == tissue.max()
    core &= sample.purity >= np.median(sample.purity[core])
    noise = math.sqrt(np.median(sample.variance[core]))
    return Tissues(pure, Bias(cube, (1.2 * float(log.min()), 1.2 * float(log.max()))), noise)


def _bases(shape: tuple[int, ...]) -> list[Array]:
    return [legvander(np.linspace(-1, 1, size), Fitted.bias_degree) for size in shape]


def _lattice(inside: Array, grid: Grid) -> tuple[Array, ...]:
    """The same voxels of a brain, however its axes are ordered or flipped."""
    long = [size > 16 for size in grid.shape]
    stride = max(round((grid.count / SAMPLE) ** (1 / max(sum(long), 1))), 1)
    lines = [
        np.flatnonzero(np.abs(2 * np.arange(size) - size + 1) // 2 % step == step // 2)
        for size, step in zip(grid.shape, np.where(long, stride, 1), strict=True)
    ]
    found = np.nonzero(inside[np.ix_(*lines)])
    if len(found[0]) < min(grid.count, 100):  # a mask that falls between the lines
        return np.unravel_index(grid.sample(SAMPLE), grid.shape)
    return tuple(line[index] for line, index in zip(lines, found, strict=True))


def _against_priors(sample: Sample, design: Array, chances: Array, penalty: Array) -> Array:
    """Coefficients to start from that need no classes: what the template leaves unexplained."""
    size = np.abs(sample.mean)
    log = np.log(np.maximum(size, max(0.1 * np.median(size), 1e-12)))
    terms = np.vstack([design, np.ones(len(log)), chances[:, 2] - chances[:, 1]])
    trust = usable = sample.purity * (chances[:, 1] + chances[:, 2] > 0.8) + 1e-9
    for _ in range(4):
        weighted = terms * (trust / trust.sum())
        found = np.linalg.solve(weighted @ terms.T + np.diag([*penalty, 0, 1e-9]), weighted @ log)
        misfit = np.abs(log - found @ terms)
        trust = usable / (1 + np.square(misfit / (1.5 * np.average(misfit, weights=trust) + 1e-6)))
    return found[:-2]


def _tilt(sample: Sample, design: Array, is_linear: Array) -> Array:
    """Coefficients to start from, since strong shading hides the classes that would reveal it.

    White matter lies all over the brain, so a plane along the top of the intensities is near the
    field. It is taken only if it sharpens the histogram. A curved one would follow the anatomy.
    """
    size = np.abs(sample.mean)
    log = np.log(np.maximum(size, max(0.1 * np.median(size), 1e-12)))
    up = np.sign(sample.mean.sum())  # in a negated image, white matter is the weakest signal
    terms, trust = np.vstack([np.ones(len(log)), design[is_linear]]), sample.purity
    for _ in range(6):
        weighted = terms * trust
        plane = np.linalg.lstsq(weighted @ terms.T, weighted @ log, rcond=1e-9)[0]
        misfit = up * (log - plane @ terms)
        trust = sample.purity * np.where(misfit > 0, 0.8, 0.2) / (np.abs(misfit) + 0.02)

    def entropy(values: Array) -> float:
        bins = ((values - values.min()) / 0.01).astype(np.intp)
        shares = np.bincount(bins, sample.purity) / sample.purity.sum()
        return -float(shares @ np.log(np.maximum(shares, 1e-300)))

    coefficients = np.zeros(len(design))
    if entropy(misfit) < entropy(log):
        coefficients[is_linear] = plane[1:]
    return coefficients


def _start(values: Array, purity: Array, painted: dict[int, Array]) -> Array:
    """From a brain's usual proportions, unless three clusters explain the sample far better."""
    # Bright vessels must not pass for a cluster.
    mean = np.clip(values, *np.percentile(values, [0.1, 98]))
    pure = _settle(mean, purity, np.percentile(mean, (Fitted.pure_csf, *Fitted.usual_start)))[0]
    counts, edges = np.histogram(mean, 128, (mean.min(), mean.max() + 1e-9))
    centres, counts = (edges[1:] + edges[:-1])[counts > 0] / 2, counts[counts > 0]
    if len(centres) >= 3:
        cuts = best_splits(centres, counts, 3)
        parts = zip(np.split(centres, cuts), np.split(counts, cuts), strict=True)
        clusters = _settle(mean, purity, np.array([np.average(c, weights=n) for c, n in parts]))[0]
        costs = [purity @ np.square(mean[:, None] - c).min(axis=1) for c in (clusters, pure)]
        pure = clusters if costs[0] < 0.3 * costs[1] else pure
    for tissue, examples in painted.items():
        if examples.size:
            pure[tissue] = np.median(examples)
    return np.sort(pure)


def _settle(values: Array, purity: Array, pure: Array) -> tuple[Array, Array]:
    """The pure intensities near `pure`, and the tissue of each value, 0 to 2."""
    darkest, brightest = np.percentile(values, [Fitted.pure_csf, 98])
    span = max(brightest - darkest, 1e-4 * abs(darkest), 1e-9)
    counts, edges = np.histogram(values, _BINS, (darkest, darkest + 1.5 * span), weights=purity)
    below = np.concatenate([[0], np.cumsum(counts)])
    for _ in range(2):
        first, second = np.interp((pure[1:] + pure[:-1]) / 2, edges, below)
        medians = np.interp([(first + second) / 2, (second + below[-1]) / 2], below, edges)
        grey = max(medians[0], darkest + 0.01 * span)
        pure = np.array([darkest, grey, max(medians[1], grey + 0.01 * span)])
    return pure, np.digitize(values, (pure[1:] + pure[:-1]) / 2)
