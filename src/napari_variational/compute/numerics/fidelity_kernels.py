"""The L2 and L1 data terms at one voxel, where `flow` is the divergence of the dual field."""

import numpy as np

from napari_variational.compute.numerics.jit import inline

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)


@inline
def primal_step(
    old: np.float32, data: np.float32, flow: np.float32, tau: np.float32, l1: bool
) -> np.float32:
    if l1:
        moved = old + tau * flow
        return min(max(data, moved - tau), moved + tau)
    return old + tau / (ONE + tau) * (data - old + flow)


@inline
def misfit_and_gap(
    u: np.float32, data: np.float32, flow: np.float32, l1: bool
) -> tuple[np.float32, np.float32]:
    residual = u - data
    if l1:
        # The dual of |u − f| is finite only on a bounded range: take the image's.
        room = max(ONE - data if flow > ZERO else data, ZERO)
        return abs(residual), abs(residual) - residual * flow + max(abs(flow) - ONE, ZERO) * room
    return HALF * residual * residual, HALF * (residual - flow) * (residual - flow)
