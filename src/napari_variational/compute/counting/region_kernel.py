"""The round regions of a plane at every threshold, found in one pass from bright to dark."""

import math

import numpy as np

from napari_variational.compute.numerics.jit import Array, kernel, scalar_inline

# Sums over a region. Its outward slope is the sum of the negative Laplacian, by Gauss's theorem.
_N, _Y, _X, _YY, _YX, _XX, _SLOPE, _VALUE, _SQUARE, _BORDER = range(10)
VOTE, AREA, ROUNDNESS, STEP, MEAN, ROW, COLUMN = range(7)


@scalar_inline
def _root(parent: Array, at: int) -> int:
    while parent[at] != at:
        parent[at] = parent[parent[at]]
        at = parent[at]
    return at


@kernel
def round_regions(
    levels: Array,
    order: Array,
    values: Array,
    slopes: Array,
    borders: Array,
    width: int,
    limits: Array,
) -> Array:
    """A row, `VOTE` to `COLUMN`, for each summit, at the threshold that gives the highest vote.

    A vote is the length of the outline times the step across it to the power 1.5. It is less for
    a region that is no ellipse, and for one that varies more within than across its outline.

    The arrays are flat planes of this `width`, and `order` lists the pixels by falling `levels`,
    but none in the outermost rows and columns. `limits` are the least and the greatest area, the
    least roundness, and the greatest share of an outline that may lie on the border.
    """
    owner = np.full(len(levels), -1, np.int32)
    most = len(levels) // 2 + 1
    parent, changed = np.empty(most, np.int32), np.empty(len(order), np.int32)
    sums, best = np.empty((most, 10)), np.empty((most, 7), np.float32)
    seen = np.full(most, -1, np.int32)
    count = waiting = 0
    for rank in range(len(order)):
        at, own = order[rank], -1
        for offset in (-width, -1, 1, width):
            if owner[at + offset] < 0:
                continue
            other = _root(parent, owner[at + offset])
            if own < 0:
                own = other
            elif other != own:
                if sums[other, _N] > sums[own, _N]:
                    own, other = other, own
                parent[other] = own
                for column in range(10):
                    sums[own, column] += sums[other, column]
        if own < 0:
            own, parent[count], best[count, VOTE] = count, count, 0
            for column in range(10):
                sums[own, column] = 0
            count += 1
        owner[at] = own
        y, x = float(at // width), float(at % width)
        sums[own, _N] += 1
        sums[own, _Y] += y
        sums[own, _X] += x
        sums[own, _YY] += y * y
        sums[own, _YX] += y * x
        sums[own, _XX] += x * x
        sums[own, _SLOPE] += slopes[at]
        sums[own, _VALUE] += values[at]
        sums[own, _SQUARE] += float(values[at]) ** 2
        sums[own, _BORDER] += borders[at]
        if seen[own] != levels[at]:
            seen[own], changed[waiting] = levels[at], own
            waiting += 1
        if rank + 1 < len(order) and levels[order[rank + 1]] == levels[at]:
            continue
        for index in range(waiting):
            own = changed[index]
            area = sums[own, _N]
            if parent[own] != own or not limits[0] <= area <= limits[1]:
                continue
            y, x = sums[own, _Y] / area, sums[own, _X] / area
            yy, xx = sums[own, _YY] / area - y * y + 1 / 12, sums[own, _XX] / area - x * x + 1 / 12
            yx = sums[own, _YX] / area - y * x
            fill = area / (4 * math.pi * math.sqrt(max(yy * xx - yx * yx, 1e-9)))
            outline = 2 * math.pi * math.sqrt(2 * (yy + xx))
            roundness = min((fill - limits[2]) / (1 - limits[2]), 1.0)
            if roundness <= 0 or sums[own, _BORDER] > limits[3] * outline:
                continue
            roundness *= roundness * 4 * math.pi * area / outline**2  # the last is 1 for a disc
            step = max(sums[own, _SLOPE] / (outline - 0.7 * sums[own, _BORDER]), 0.0)
            mean = sums[own, _VALUE] / area
            variance = max(sums[own, _SQUARE] / area - mean * mean, 0.0)
            sharpness = step * step / (step * step + variance + 1e-30)
            vote = math.sqrt(area * step) * step * roundness**2 * sharpness
            if vote > best[own, VOTE]:
                best[own, VOTE], best[own, AREA], best[own, ROUNDNESS] = vote, area, roundness
                best[own, STEP], best[own, MEAN] = step, mean
                best[own, ROW], best[own, COLUMN] = y, x
        waiting = 0
    return best[:count]
