"""The PSF of a fluorescence microscope, by scalar diffraction (Gibson and Lanni, 1992)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from napari_variational.compute.numerics.jit import Array

KINDS = ("widefield", "confocal", "two_photon")
# How far a PSF extends: across in Airy radii, and along the axis in depths of focus.
_EXTENTS = {"widefield": (16, 6), "confocal": (3, 3), "two_photon": (3, 2)}
_FLAT_EXTENT = 8  # of a widefield PSF in 2D, which has no cone
_USUAL_VOXELS = 1 << 22  # a finely sampled PSF is cut to this, but by no more than half its width
_MOST_VOXELS = 1 << 26
_MOST_WAVES = 2000  # of path difference across the pupil
FARTHEST = 128  # voxels from the focus, along any axis: light from farther out is an even haze
_SAMPLES = 12  # to an Airy radius


def microscope_psf(
    *,
    aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0.0,
    kind: str = "widefield",
    shape: Sequence[int] | None = None,
) -> Array:
    """The PSF of a fluorescence microscope, from its optics.

    Parameters
    ----------
    aperture : float
        The objective's numerical aperture.
    wavelength : float
        Of the emitted light, or for "two_photon" of the laser, in the unit of `spacing`.
    spacing : sequence of float
        The voxel size as (z, y, x), or as (y, x) for the plane in focus.
    immersion : float, default 1.515
        The refractive index of the immersion medium: 1.515 for oil, 1.33 for water, 1 for air.
    sample : float, optional
        The refractive index of the sample, if it differs.
    depth : float, default 0
        How far the object lies from the coverslip, in the unit of `spacing`. It matters only where
        the indices differ. The index along z is taken to rise with depth.
    kind : {"widefield", "confocal", "two_photon"}
        A confocal pinhole is one Airy unit wide.
    shape : sequence of int, optional
        The size of the array, along the axes of `spacing`. Without it, the array holds the
        surroundings of the focus only. A widefield PSF has as much light in every plane, so to
        deconvolve a stack it should be twice as deep as that, and as wide as its cone.

    Returns
    -------
    psf : ndarray
        With unit sum, and its best focus at index ``n // 2``. The sizes are odd unless `shape` says
        otherwise. Each pixel holds the light that falls on its area.

    References
    ----------
    .. [1] S. F. Gibson and F. Lanni, "Experimental test of an analytical model of aberration in an
           oil-immersion objective lens used in three-dimensional light microscopy", JOSA A, 1992.
    """
    lens, voxel = _setting(aperture, wavelength, spacing, immersion, sample, depth, kind)
    focus, spread = lens.focus()
    reach = _reach(lens, kind, spread)[-len(voxel) :]
    if len(voxel) == 2:
        reach = np.minimum(reach, _FLAT_EXTENT * lens.airy)
    radii = _radii(reach / voxel) if shape is None else _sizes(shape, len(voxel)) // 2
    offsets = np.arange(-radii[0], radii[0] + 1) * voxel[0] if len(voxel) == 3 else np.zeros(1)
    farthest = math.hypot(*((radii[-2:] + 0.5) * voxel[-2:]))
    lit = 2 * reach[-1] + (0 if shape is None else offsets[-1] * lens.slope)
    distances = np.arange(0, min(farthest, lit) + 1.2 * lens.airy, lens.airy / _SAMPLES)
    profiles = lens.intensity(focus + offsets, distances)
    if kind == "confocal":
        profiles *= _through_pinhole(profiles, distances, lens.airy)
    elif kind == "two_photon":
        profiles *= profiles
    if shape is not None and lit < farthest:
        profiles[:, -1] = 0  # which all pixels beyond take
    psf = _on_pixels(profiles, distances, radii[-2:], voxel[-2:])
    psf = psf if len(voxel) == 3 else psf[0]
    psf = psf if shape is None else psf[tuple(map(slice, shape))]
    return psf / psf.sum()


def shape_for_stack(
    stack: Sequence[int],
    *,
    aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0.0,
    kind: str = "widefield",
) -> tuple[int, ...] | None:
    """The shape in which a PSF reaches across the stack. None if its own will do."""
    lens, voxel = _setting(aperture, wavelength, spacing, immersion, sample, depth, kind)
    if kind != "widefield" or len(voxel) == 2:
        return None
    usual = _radii(_reach(lens, kind, lens.focus()[1]) / voxel)
    # Half the waves that can be computed go to the defocus, which leaves the rest for the width.
    deep = min(stack[0] - 1, FARTHEST, _MOST_WAVES / 2 * lens.depth_of_focus / voxel[0])
    cone = min(deep * voxel[0] * lens.slope + 2 * lens.airy, _MOST_WAVES / 4 / aperture)
    wide = np.minimum(np.minimum(cone / voxel[1:], np.subtract(stack[1:], 1)), FARTHEST)
    return tuple(2 * int(radius) + 1 for radius in np.maximum(usual, [deep, *wide]))


def _setting(
    aperture: float,
    wavelength: float,
    spacing: Sequence[float],
    immersion: float,
    sample: float | None,
    depth: float,
    kind: str,
) -> tuple["_Lens", Array]:
    """The lens, and the voxel size in wavelengths."""
    sample = immersion if sample is None else sample
    _check(aperture, wavelength, immersion, sample, depth, kind)
    return _Lens(aperture, immersion, sample, depth / wavelength), _voxel(spacing) / wavelength


def _reach(lens: "_Lens", kind: str, spread: float) -> Array:
    across, along = _EXTENTS[kind]
    return np.array([along * lens.depth_of_focus + spread, *[across * lens.airy] * 2])


@dataclass(frozen=True)
class _Lens:
    """Lengths are in wavelengths."""

    aperture: float
    immersion: float
    sample: float
    depth: float

    @property
    def airy(self) -> float:
        return 0.61 / self.aperture

    @property
    def slope(self) -> float:
        """How much the cone's radius grows along the axis."""
        return self.aperture / math.sqrt(self.immersion**2 - self.aperture**2)

    @property
    def depth_of_focus(self) -> float:
        """From the focus to the first dark point on the axis."""
        return 1 / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))

    def focus(self) -> tuple[float, float]:
        """How far the objective has moved in at the best focus, and how far that is smeared."""
        if self.sample == self.immersion or not self.depth:
            return self.depth, 0.0
        sines = np.linspace(0, 0.98 * min(self.aperture, self.sample), 50) ** 2
        rays = self.depth * np.sqrt((self.immersion**2 - sines) / (self.sample**2 - sines))
        unit = self.depth_of_focus
        low = max(rays.min(), rays[0] - 30 * unit) - unit
        planes = np.arange(low, min(rays.max(), rays[0] + 30 * unit) + unit, unit / 40)
        on_axis = self.intensity(planes, np.zeros(1))[:, 0]
        best = planes[on_axis.argmax()]
        return best, float(np.abs(planes[on_axis > 0.1 * on_axis.max()] - best).max())

    def intensity(self, planes: Array, distances: Array) -> Array:
        """By plane, and by distance from the axis."""
        from scipy import special

        def paths(sines: Array) -> Array:
            # Beyond the critical angle the root is imaginary, and the wave dies away.
            in_sample = self.depth * np.sqrt(self.sample**2 - sines**2 + 0j)
            return in_sample - planes[:, None] * np.sqrt(self.immersion**2 - sines**2)

        coarse = paths(np.linspace(0, self.aperture, 32)).real
        waves = np.abs(np.diff(coarse)).sum(axis=1).max() + distances[-1] * self.aperture
        if waves > _MOST_WAVES:
            raise ValueError(
                "depth or shape is too large for the wavelength. Give depth and wavelength in the "
                "unit of the spacing."
            )
        nodes, weights = special.roots_legendre(int(48 + 6 * waves))
        sines = self.aperture * (nodes + 1) / 2
        pupil = np.exp(2j * np.pi * paths(sines)) * (sines * weights)
        return np.square(np.abs(pupil @ special.j0(2 * np.pi * np.outer(sines, distances))))


def _through_pinhole(profiles: Array, distances: Array, radius: float) -> Array:
    """The share of a point's light that passes, by the point's distance from the axis."""
    point, ring = distances[:, None], distances[None, :]
    cosine = (point**2 + ring**2 - radius**2) / np.maximum(2 * point * ring, 1e-12)
    return profiles @ (np.arccos(np.clip(cosine, -1, 1)) * ring).T


def _on_pixels(profiles: Array, distances: Array, radii: Array, pixel: Array) -> Array:
    """One quadrant is integrated over its pixels, and mirrored."""
    from scipy import interpolate, sparse

    step = distances[1]
    lines = []
    for radius, size in zip(radii, pixel, strict=True):
        size = min(size, 2 * distances[-1])  # a huge pixel gets all the light, on fewer samples
        count = math.ceil(size / (2 * step))
        lines.append(
            (np.arange(radius + 1)[:, None] + (np.arange(count) + 0.5) / count - 0.5) * size
        )
    # A pixel is the same sum of a spline's coefficients in every plane.
    spline = interpolate.make_interp_spline(distances, profiles.T, bc_type="clamped")
    coefficients = np.ascontiguousarray(spline.c)
    quadrant = np.empty((len(profiles), *(radii + 1)))
    each = lines[0].shape[1] * lines[1].shape[1]
    for row, heights in enumerate(lines[0]):
        at = np.minimum(np.hypot(heights, lines[1][:, :, None]), distances[-1])
        basis = interpolate.BSpline.design_matrix(at.ravel(), spline.t, 3, extrapolate=True)
        parts = basis.data / each, basis.indices, basis.indptr[::each]
        quadrant[:, row] = (sparse.csr_array(parts, (len(at), len(spline.c))) @ coefficients).T
    return np.pad(np.maximum(quadrant, 0), [(0, 0), *((radius, 0) for radius in radii)], "reflect")


def _radii(wanted: Array) -> Array:
    logarithm = float(np.log(2 * wanted + 1).sum())
    wanted = wanted * np.clip(math.exp((math.log(_USUAL_VOXELS) - logarithm) / len(wanted)), 0.5, 1)
    if np.log(2 * wanted + 1).sum() > math.log(_MOST_VOXELS) or wanted.max() > 2000:
        raise ValueError(
            f"the psf would be {2 * wanted.max() + 1:.3g} voxels wide. Give wavelength in the unit "
            "of the spacing: 0.52 for 520 nm, if that is µm."
        )
    return np.rint(wanted).astype(int)


def _sizes(shape: Sequence[int], count: int) -> Array:
    sizes = list(shape) if isinstance(shape, Sequence | np.ndarray) else []
    if len(sizes) != count or not all(isinstance(n, Integral) and int(n) > 0 for n in sizes):
        raise ValueError(
            f"shape must be {count} positive whole numbers, one for each of spacing, "
            f"but is {shape!r}."
        )
    if math.prod(map(int, sizes)) > 4 * _MOST_VOXELS:
        raise ValueError(f"shape is {shape!r}, which is too large for a PSF. Give a smaller one.")
    return np.array(sizes)


def _voxel(spacing: Sequence[float]) -> Array:
    try:
        voxel = np.asarray(spacing, float)
    except (TypeError, ValueError):
        voxel = np.zeros(0)
    if voxel.shape not in ((2,), (3,)) or not (np.isfinite(voxel) & (voxel > 0)).all():
        raise ValueError(f"spacing must be two or three positive numbers, but is {spacing!r}.")
    return voxel


def _check(
    aperture: float, wavelength: float, immersion: float, sample: float, depth: float, kind: str
) -> None:
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, but is {kind!r}.")
    ranges = {
        "aperture": (aperture, 0.01, 2, "a number from 0.01 to 2"),
        "wavelength": (wavelength, 1e-300, 1e300, "a positive number"),
        "immersion": (immersion, 1, 3, "a refractive index, from 1 to 3"),
        "sample": (sample, 1, 3, "a refractive index, from 1 to 3"),
        "depth": (depth, 0, 1e300, "a number that is not negative"),
    }
    for name, (value, low, high, wanted) in ranges.items():
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise ValueError(f"{name} must be {wanted}, but is {value!r}.")
    if aperture >= immersion:
        raise ValueError(
            f"aperture is {aperture:g}, but no objective reaches the index of its immersion, "
            f"{immersion:g}. Give immersion as 1.515 for oil or 1.33 for water."
        )
