"""Triangle meshes of a segmentation's boundaries, placed between the voxels by its level sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_variational.compute.numerics.jit import Array

_SLAB = 1 << 19  # voxels; marching cubes holds the GIL, and the viewer must get its turn


class Mesh(NamedTuple):
    vertices: Array  # (n, 3)
    faces: Array  # (m, 3), anticlockwise seen from outside

    def moved(self, affine: Array) -> "Mesh":
        linear = affine[:3, :3]
        faces = self.faces[:, ::-1] if np.linalg.det(linear) < 0 else self.faces
        return Mesh((self.vertices @ linear.T + affine[:3, 3]).astype(np.float32), faces)


EMPTY = Mesh(np.empty((0, 3), np.float32), np.empty((0, 3), np.int32))


def phase_function(labels: Array, level_sets: Sequence[Array], label: int, phases: int) -> Array:
    """A function that is positive within a phase, or, if phases nest, within it and those above."""
    nested = len(level_sets) in (0, phases - 1) and label > 1
    member = labels >= label if nested else labels == label
    if not level_sets or not member.any():
        return member - np.float32(0.5)
    at = np.unravel_index(member.argmax(), member.shape)
    parts = [level_sets[label - 2]] if nested else level_sets
    phi = np.minimum.reduce([part if part[at] > 0 else -part for part in parts])
    # The labels have the last word, in excluded voxels too.
    wrong = (phi > 0) != member
    phi[wrong] = np.where(member[wrong], 1, -1) * np.maximum(np.abs(phi[wrong]), 1e-12)
    return phi


def zero_surface(phi: Array) -> Mesh:
    """The closed boundary of `phi > 0`, in voxel indices."""
    from skimage.measure import marching_cubes

    positive = phi > 0
    extents = [np.flatnonzero(positive.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    if not len(extents[0]):
        return EMPTY
    box = tuple(slice(max(at[0] - 1, 0), at[-1] + 2) for at in extents)
    values = np.pad((phi[box] / np.abs(phi[box]).max()).astype(np.float32), 1, mode="edge")
    np.copyto(values, np.where(values > 0, 1e-5, -1e-5), where=np.abs(values) < 1e-5)
    for axis in range(3):  # mirrored in sign, so that the surface closes on the image's border
        along = np.moveaxis(values, axis, 0)
        along[[0, -1]] = -np.abs(along[[0, -1]])
    vertices, faces, count = [], [], 0
    thickness = max(_SLAB // values[0].size, 2)
    for start in range(0, len(values) - 1, thickness):
        slab = values[start : start + thickness + 1]
        if slab.max() > 0:
            points, triangles, *_ = marching_cubes(slab, 0, gradient_direction="ascent")
            vertices.append(points + np.array([start, 0, 0]))
            faces.append(triangles + count)
            count += len(points)
    mesh = _welded(Mesh(np.vstack(vertices), np.vstack(faces)), thickness)
    corner = [part.start - 1 for part in box]
    return Mesh((mesh.vertices + corner).astype(np.float32), mesh.faces.astype(np.int32))


def lightened(mesh: Mesh, most_faces: int) -> Mesh:
    """For display: the vertices in each cell of a coarse grid merge into their mean."""
    if len(mesh.faces) <= most_faces:
        return mesh
    corners = mesh.vertices[mesh.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    # A smooth surface has about 2.7 faces for each cell's worth of area.
    cell = float(np.sqrt(1.35 * np.linalg.norm(normals, axis=1).sum() / most_faces))
    del corners, normals
    while True:
        cells = ((mesh.vertices - mesh.vertices.min(axis=0)) / cell).astype(np.intp)
        keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        light = _merged(mesh, np.unique(keys, return_inverse=True)[1])
        if len(light.faces) <= most_faces:
            return light
        cell *= 1.03 * (len(light.faces) / most_faces) ** 0.5


def _welded(mesh: Mesh, thickness: int) -> Mesh:
    """Join the slabs, each of which has its own copy of the vertices on a shared plane."""
    groups = np.arange(len(mesh.vertices))
    seam = np.flatnonzero(mesh.vertices[:, 0] % thickness == 0)
    _, first, which = np.unique(mesh.vertices[seam], axis=0, return_index=True, return_inverse=True)
    groups[seam] = seam[first][which.ravel()]
    return _merged(mesh, np.unique(groups, return_inverse=True)[1])


def _merged(mesh: Mesh, groups: Array) -> Mesh:
    sums = np.transpose([np.bincount(groups, column) for column in mesh.vertices.T])
    faces = groups[mesh.faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return Mesh((sums / np.bincount(groups)[:, None]).astype(np.float32), faces.astype(np.int32))
