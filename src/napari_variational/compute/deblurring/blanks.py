"""Voxels that were never recorded. No blur leaves their sharp border, so they must be left out."""

from dataclasses import replace

import numpy as np

from napari_variational.compute.core.problem import Problem

_GAP = 0.02  # of the range, between a blank and all that was recorded


def without_blanks(problem: Problem) -> Problem:
    """With a stopped scan's empty slices and a black rim masked, so that they stay as they are.

    Darkness is no blank: there the recorded values come right down to it.
    """
    f, inside = problem.f, problem.grid.inside
    lowest, highest = f.min(axis=(0, 2, 3)), f.max(axis=(0, 2, 3))
    is_empty = (highest == lowest.min()) & (min(f.shape[2:]) > 1)
    rim = problem.rim
    if rim is None and not is_empty.any():
        return problem
    blank = np.broadcast_to(is_empty[:, None, None], f.shape[1:]) | (False if rim is None else rim)
    rest = ~blank if inside is None else inside & ~blank
    if not rest.any() or np.count_nonzero(rest) == problem.grid.count:
        return problem
    dark = f[:, blank].max() + _GAP
    if np.count_nonzero((f.max(axis=0) < dark) & rest) > 0.01 * np.count_nonzero(rest):
        return problem
    problem.remark(f"{blank.mean():.0%} of the image is blank, and stays so.")
    return replace(problem, grid=replace(problem.grid, inside=rest))
