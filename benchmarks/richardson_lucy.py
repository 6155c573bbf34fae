"""The peers for photon noise: Richardson–Lucy, plain and with Biggs and Andrews' acceleration."""

import numpy as np
from scipy import fft

from benchmarks.tools import Array
from napari_variational.compute.inverse.blur import blur_for, normalised


def psnr(image: Array, truth: Array) -> float:
    """With the truth's peak, to which the image is clipped."""
    peak = float(truth.max())
    return float(10 * np.log10(peak**2 / np.mean((np.clip(image, 0, peak) - truth) ** 2)))


def plain(stack: Array, psf: Array, iterations: int = 100) -> Array:
    """With darkness outside the stack, and its first percentile taken off."""
    light = np.maximum(stack - np.percentile(stack, 1), 0).astype(np.float32)
    sizes = zip(stack.shape, psf.shape, strict=True)
    shape = [fft.next_fast_len(max(n + k // 2, k), real=True) for n, k in sizes]
    wide = np.zeros(shape, np.float32)
    wide[tuple(map(slice, psf.shape))] = psf / psf.sum()
    forward = fft.rfftn(np.roll(wide, [-(k // 2) for k in psf.shape], (0, 1, 2)))
    back = forward.conj()

    def filtered(values: Array, response: Array) -> Array:
        return fft.irfftn(fft.rfftn(values, shape) * response, shape)[*map(slice, stack.shape)]

    u = np.full_like(light, light.mean())
    for _ in range(iterations):
        u *= np.maximum(filtered(light / np.maximum(filtered(u, forward), 1e-6), back), 0)
    return u


def best_psnr(counts: Array, psf: Array, truth: Array, background: float = 0) -> float:
    """At its best iteration, for (z, y, x) arrays with mirrored borders."""
    blur = blur_for(normalised(psf), counts.shape, (0, 0, 0))
    blurred, factor, seen = np.empty((3, *counts.shape), np.float32)
    blur.adjoint_into(np.ones(counts.shape, np.float32), seen)
    light = ahead = np.full(counts.shape, counts.mean() - background, np.float32)
    scores: list[float] = []
    last = np.zeros_like(light)
    while len(scores) < 1.3 * np.argmax(scores or [0]) + 10:
        blur.apply_into(ahead, blurred)
        blur.adjoint_into(counts / np.maximum(blurred + np.float32(background), 1e-6), factor)
        before, light = light, np.maximum(ahead * factor / seen, 1e-12)
        change = light - ahead
        momentum = float(np.clip(np.vdot(change, last) / (np.vdot(last, last) + 1e-30), 0, 1))
        ahead, last = np.maximum(light + momentum * (light - before), 1e-9), change
        scores.append(psnr(light + background, truth))
    return max(scores)
