"""Convolution with a point spread function (PSF), and its exact adjoint.

A kernel is a (z, y, x) array, centred at index n // 2 as in `scipy.ndimage.convolve`. A short
separable one is applied line by line, an even one by cosine transforms, and any other by Fourier's.
Small planes are transformed by matrix products. The sum along z is taken directly, so a PSF as
deep as the stack needs no padding in z.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from napari_variational.compute.inverse import blur_kernels
from napari_variational.compute.numerics.jit import Array
from napari_variational.compute.numerics.threads import for_ranges

_MOST_TAPS = 50  # of a separable kernel, along y and x together: beyond that a transform is faster
_ALIKE = 1e-4  # of a kernel's mass
# Rows and columns together, up to which matrices are faster than a transform: for an even kernel,
# and for another in proportion to the padding that it needs.
_SMALL = 200, 90
_BATCH = 1 << 16  # voxels in one call of a transform, which small planes share
_NEGLIGIBLE = 1e-7  # of a kernel's mass: less than float32 resolves

Part = tuple[slice, ...]


def normalised(psf: Array) -> Array:
    """A PSF with unit sum and odd sizes, without the empty border that padding gave it."""
    psf = np.asarray(psf, np.float64)
    if not np.isfinite(psf).all():
        raise ValueError("psf holds NaN or infinite values. Replace them with 0.")
    if not psf.any():
        raise ValueError("psf is empty or all zero. Pass an image of a blurred point.")
    psf = psf / np.abs(psf).max()
    if psf.sum() <= 1e-3 * np.abs(psf).sum():
        raise ValueError(
            "psf does not have a positive sum, so it is no blur. If its background was "
            "subtracted, set the negative values to 0."
        )
    psf = np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])
    for axis, size in enumerate(psf.shape):
        mass = np.abs(np.moveaxis(psf, axis, 0)).reshape(size, -1).sum(axis=1)
        outer = np.cumsum((mass + mass[::-1])[: size // 2])
        cut = int(np.count_nonzero(outer <= _NEGLIGIBLE * mass.sum()))
        psf = psf.take(range(cut, size - cut), axis)
    return psf / psf.sum()


class Blur(ABC):
    """From a float32 (z, y, x) scene to the image of `shape` in its middle, and back.

    The scene has `margins` more voxels on each side, at most the kernel's radii, and is mirrored
    beyond those. With none, it is ``scipy.ndimage.convolve(u, kernel, mode="reflect")``, which
    rings under a lopsided kernel if the scene really goes on. With `continued`, its first and last
    planes repeat along z instead, so they can stand for darkness as well as for more specimen. The
    kernel has odd sizes.
    """

    def __init__(
        self, kernel: Array, shape: Sequence[int], margins: Sequence[int], continued: bool
    ) -> None:
        self.kernel, self.shape = kernel, tuple(shape)
        self.scene_shape = tuple(n + 2 * m for n, m in zip(shape, margins, strict=True))
        self.window = tuple(slice(m, m + n) for n, m in zip(shape, margins, strict=True))
        # Along each axis, the scene's index at each place that the image sees.
        self._sources = [
            _sources(n, m, k // 2) for n, m, k in zip(shape, margins, kernel.shape, strict=True)
        ]
        if continued:
            planes = np.arange(len(self._sources[0])) - len(kernel) // 2 + margins[0]
            self._sources[0] = np.clip(planes, 0, self.scene_shape[0] - 1)
        self._plan(kernel[::-1, ::-1, ::-1])

    @abstractmethod
    def _plan(self, taps: Array) -> None: ...

    @abstractmethod
    def apply_into(self, scene: Array, out: Array) -> None: ...

    @abstractmethod
    def adjoint_into(self, image: Array, out: Array) -> None: ...

    def apply(self, scene: Array) -> Array:
        """As a new array, and for any axes in front."""
        return _mapped(self.apply_into, scene, self.shape)

    def adjoint(self, image: Array) -> Array:
        return _mapped(self.adjoint_into, image, self.scene_shape)

    def _each(self, function: Callable[..., object], planes: int, *arguments: object) -> None:
        for_ranges(function, planes, planes * self.shape[1] * self.shape[2], *arguments)


def blur_for(
    kernel: Array,
    shape: Sequence[int],
    margins: Sequence[int] = (0, 0, 0),
    *,
    continued: bool = False,
) -> Blur:
    """The fastest that the kernel allows."""
    rows, columns = (n + 2 * m for n, m in zip(shape[1:], margins[1:], strict=True))
    padded = (shape[1] + kernel.shape[1]) * (shape[2] + kernel.shape[2]) / (rows * columns)
    kind: type[Blur]
    if factors(kernel) is not None:
        kind = _Separable
    elif _is_even(kernel):
        kind = _Matrices if rows + columns < _SMALL[0] else _Cosine
    else:
        kind = _Matrices if rows + columns < _SMALL[1] * min(padded, 4) else _Fourier
    return kind(kernel, shape, margins, continued)


def quick_margin(size: int, least: int, most: int) -> int:
    """The margin with which a line of this size is the quickest to transform."""

    def cost(margin: int) -> int:
        rest, passes = size + 2 * margin, 20
        for prime in (2, 3, 5, 7, 11, 13):
            while rest % prime == 0:
                rest, passes = rest // prime, passes + prime
        return (size + 2 * margin) * (passes + min(rest - 1, 100))

    return min(range(least, max(most, least) + 1), key=cost)


def factors(kernel: Array) -> list[Array] | None:
    """The three short lines whose product is the kernel, as for a Gaussian, if there are such."""
    z, y, x = _profiles(kernel)
    if (
        len(y) + len(x) > _MOST_TAPS
        or np.abs(kernel - z[:, None, None] * y[:, None] * x).sum() > _ALIKE
    ):
        return None
    return [line.astype(np.float32) for line in (z, y, x)]


class _Separable(Blur):
    def _plan(self, taps: Array) -> None:
        self._taps = [line.astype(np.float32) for line in _profiles(taps)]

    def apply_into(self, scene: Array, out: Array) -> None:
        self._each(blur_kernels.blur, len(out), out, scene, *self._taps, *self._sources)

    def adjoint_into(self, image: Array, out: Array) -> None:
        self._each(blur_kernels.spread, len(out), out, image, *self._taps, *self._sources)


class _Real(Blur):
    """With real spectra of the mirrored planes. However wide a kernel is, it needs no padding."""

    def _keep(self, response: Array) -> None:
        self._response = response.reshape(len(response), -1)
        self._spectra = np.zeros((self.scene_shape[0], *response.shape[1:]), np.float32)
        sizes = self._sources[0], len(response), self.scene_shape[0]
        self._terms = [blur_kernels.Terms.of(*sizes, adjoint=each) for each in (False, True)]

    def _along_z(self, *, adjoint: bool) -> None:
        """The image's planes are the first of `_spectra`."""
        spectra = self._spectra.reshape(len(self._spectra), -1)
        blocks = -(-spectra.shape[1] // blur_kernels.BLOCK)
        arguments = spectra, self._response, *self._terms[adjoint]
        for_ranges(blur_kernels.real_along_z, blocks, spectra.size, *arguments)


class _Matrices(_Real):
    """For small planes. A kernel turns each cosine into a cosine and, unless it is even, a sine."""

    def _plan(self, taps: Array) -> None:
        self._parts = 1 if _is_even(taps) else 2
        self._cosines, self._waves, turns = [], [], []
        for n, k, part in zip(self.scene_shape[1:], taps.shape[1:], self.window[1:], strict=True):
            at, by = (
                np.pi / n * np.outer(x, np.arange(n)) for x in (np.arange(n) + 0.5, _offsets(k))
            )
            norm = np.sqrt(np.where(np.arange(n), 2, 1) / n)
            waves = np.hstack([np.cos(at) * norm, np.sin(at) * norm][: self._parts]).astype("f4")
            self._cosines.append(waves[:, :n].copy())
            self._waves.append(waves[part])
            turns.append(np.hstack([np.cos(by), -np.sin(by)][: self._parts]))
        self._keep(_responses(taps, *turns))

    def apply_into(self, scene: Array, out: Array) -> None:
        self._each(self._transform_scene, len(scene), scene)
        self._along_z(adjoint=False)
        self._each(self._restore_image, len(out), out)

    def adjoint_into(self, image: Array, out: Array) -> None:
        self._each(self._transform_image, len(image), image)
        self._along_z(adjoint=True)
        self._each(self._restore_scene, len(out), out)

    def _each(self, function: Callable[..., object], planes: int, *arguments: object) -> None:
        for_ranges(function, planes, self._spectra.size, *arguments)

    def _by_part(self, first: int, last: int) -> Array:
        _, rows, columns = self.scene_shape
        return self._spectra[first:last].reshape(-1, self._parts, rows, self._parts, columns)

    def _transform_scene(self, first: int, last: int, scene: Array) -> None:
        y, x = self._cosines
        self._by_part(first, last)[...] = (y.T @ scene[first:last] @ x)[:, None, :, None]

    def _transform_image(self, first: int, last: int, image: Array) -> None:
        y, x = self._waves
        np.matmul(y.T, image[first:last] @ x, out=self._spectra[first:last])

    def _restore_image(self, first: int, last: int, out: Array) -> None:
        y, x = self._waves
        np.matmul(y @ self._spectra[first:last], x.T, out=out[first:last])

    def _restore_scene(self, first: int, last: int, out: Array) -> None:
        y, x = self._cosines
        spectra = self._by_part(first, last).sum(axis=1).sum(axis=2)
        np.matmul(y @ spectra, x.T, out=out[first:last])


class _Cosine(_Real):
    """For a kernel that is even in y and in x."""

    def _plan(self, taps: Array) -> None:
        rows, columns = (
            np.cos(np.pi / n * np.outer(_offsets(k), np.arange(n)))
            for n, k in zip(self.scene_shape[1:], taps.shape[1:], strict=True)
        )
        self._keep(_responses(taps, rows, columns))

    def apply_into(self, scene: Array, out: Array) -> None:
        self._each(self._transform, len(scene), scene, np.s_[:, :])
        self._along_z(adjoint=False)
        self._each(self._restore, len(out), out, self.window[1:])

    def adjoint_into(self, image: Array, out: Array) -> None:
        self._each(self._transform, len(image), image, self.window[1:])
        self._along_z(adjoint=True)
        self._each(self._restore, len(out), out, np.s_[:, :])

    def _transform(self, first: int, last: int, values: Array, place: Part) -> None:
        from scipy import fft

        for planes in _batches(first, last, self._spectra[0].size):
            spectra = self._spectra[planes]
            if values.shape[1:] != spectra.shape[1:]:
                spectra[...] = 0
            spectra[:, *place] = values[planes]
            spectra[...] = fft.dctn(spectra, axes=(1, 2), overwrite_x=True)

    def _restore(self, first: int, last: int, out: Array, part: Part) -> None:
        from scipy import fft

        for planes in _batches(first, last, self._spectra[0].size):
            out[planes] = fft.idctn(self._spectra[planes], axes=(1, 2), overwrite_x=True)[:, *part]


class _Fourier(Blur):
    def _plan(self, taps: Array) -> None:
        from scipy import fft

        rows, columns = (len(sources) for sources in self._sources[1:])
        self._size = fft.next_fast_len(rows), fft.next_fast_len(columns, real=True)
        count = self._size[0] * (self._size[1] // 2 + 1)
        self._response, self._planes, self._seen = (
            blur_kernels.blocks(depth, count)
            for depth in (len(taps), self.scene_shape[0], self.shape[0])
        )
        # Conjugated in the sum along z, which makes it a correlation with the taps.
        for z, plane in enumerate(taps.astype(np.float32)):
            blur_kernels.store(self._response, z, fft.rfft2(plane, self._size).ravel())

    def apply_into(self, scene: Array, out: Array) -> None:
        self._each(self._transform_scene, len(scene), scene)
        self._along_z(self._seen, self._planes, adjoint=False)
        self._each(self._restore_image, len(out), out)

    def adjoint_into(self, image: Array, out: Array) -> None:
        self._each(self._transform_image, len(image), image)
        self._along_z(self._planes, self._seen, adjoint=True)
        self._each(self._restore_scene, len(out), out)

    def _along_z(self, out: Array, spectra: Array, *, adjoint: bool) -> None:
        arguments = (out, spectra, self._response, self._sources[0], adjoint)
        for_ranges(blur_kernels.along_z, len(out), out.size, *arguments)

    def _transform_scene(self, first: int, last: int, scene: Array) -> None:
        from scipy import fft

        wide = np.zeros(self._size, np.float32)
        for z in range(first, last):
            blur_kernels.mirror(wide, scene[z], *self._sources[1:])
            blur_kernels.store(self._planes, z, fft.rfft2(wide).ravel())

    def _transform_image(self, first: int, last: int, image: Array) -> None:
        from scipy import fft

        for z in range(first, last):
            rows = fft.rfft(image[z], self._size[1])
            spectrum = fft.fft(rows, self._size[0], 0, overwrite_x=True)
            blur_kernels.store(self._seen, z, spectrum.ravel())

    def _restore_image(self, first: int, last: int, out: Array) -> None:
        for z in range(first, last):
            out[z] = self._plane(self._seen, z, self.shape[1])[:, : self.shape[2]]

    def _restore_scene(self, first: int, last: int, out: Array) -> None:
        for z in range(first, last):
            wide = self._plane(self._planes, z, len(self._sources[1]))
            blur_kernels.fold(out[z], wide, *self._sources[1:])

    def _plane(self, spectra: Array, z: int, rows: int) -> Array:
        from scipy import fft

        spectrum = np.empty((self._size[0], self._size[1] // 2 + 1), np.complex64)
        blur_kernels.fetch(spectrum.ravel(), spectra, z)
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)
        return fft.irfft(spectrum[:rows], self._size[1], overwrite_x=True)


def _is_even(kernel: Array) -> bool:
    return all(np.abs(kernel - np.flip(kernel, axis)).sum() < _ALIKE for axis in (1, 2))


def _offsets(size: int) -> Array:
    return np.arange(size) - size // 2


def _responses(taps: Array, rows: Array, columns: Array) -> Array:
    out = np.empty((len(taps), rows.shape[1], columns.shape[1]), np.float32)
    for z, plane in enumerate(taps):
        out[z] = rows.T @ plane @ columns
    return out


def _batches(first: int, last: int, plane: int) -> list[slice]:
    count = max(_BATCH // plane, 1)
    return [slice(z, min(z + count, last)) for z in range(first, last, count)]


def _mapped(function: Callable[[Array, Array], None], values: Array, shape: Sequence[int]) -> Array:
    out = np.empty((*values.shape[:-3], *shape), np.float32)
    for at in np.ndindex(values.shape[:-3]):
        function(np.ascontiguousarray(values[at], np.float32), out[at])
    return out


def _sources(size: int, margin: int, radius: int) -> Array:
    sources = np.pad(np.arange(size) + margin, radius, "symmetric")
    sources[radius - margin : radius + size + margin] = np.arange(size + 2 * margin)
    return sources


def _profiles(kernel: Array) -> list[Array]:
    return [kernel.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
