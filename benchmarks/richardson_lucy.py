"""The peer for photon noise: Richardson–Lucy with Biggs and Andrews' acceleration."""

import numpy as np

from benchmarks.tools import Array
from napari_variational.compute.inverse.blur import blur_for, normalised


def psnr(image: Array, truth: Array) -> float:
    """With the truth's peak, to which the image is clipped."""
    peak = float(truth.max())
    return float(10 * np.log10(peak**2 / np.mean((np.clip(image, 0, peak) - truth) ** 2)))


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
