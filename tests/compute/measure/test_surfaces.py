import numpy as np
import pytest
from scipy import ndimage

from napari_variational import compute
from napari_variational.compute.measure import measures, surfaces
from napari_variational.samples import phantoms

CENTRE = np.array([15.2, 16.7, 14.4])
BALL = 11.3 - np.linalg.norm(np.indices((32, 34, 30)).T - CENTRE, axis=-1).T


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces].astype(float)).sum() / 6


def is_closed(mesh):
    edges = np.stack([mesh.faces, np.roll(mesh.faces, 1, axis=1)], axis=-1).reshape(-1, 2).tolist()
    return sorted(edges) == sorted(edge[::-1] for edge in edges)


def test_a_ball_is_closed_faces_outwards_and_lies_between_the_voxels(monkeypatch):
    monkeypatch.setattr(surfaces, "_SLAB", 3000)
    mesh = surfaces.zero_surface(BALL)
    assert is_closed(mesh)
    np.testing.assert_allclose(np.linalg.norm(mesh.vertices - CENTRE, axis=1), 11.3, atol=0.02)
    assert volume(mesh) == pytest.approx(4 / 3 * np.pi * 11.3**3, rel=0.01)
    assert volume(mesh.moved(np.diag([-2, 1, 1, 1]))) == pytest.approx(2 * volume(mesh))
    light = surfaces.lightened(mesh, 1200)
    assert 700 < len(light.faces) <= 1200
    np.testing.assert_allclose(np.linalg.norm(light.vertices - CENTRE, axis=1), 11.3, atol=0.15)


def test_a_surface_closes_on_the_border_of_the_image():
    mesh = surfaces.zero_surface(np.ones((4, 5, 6)))
    assert is_closed(mesh)
    assert (mesh.vertices.min(), *mesh.vertices.max(axis=0)) == (-0.5, 3.5, 4.5, 5.5)
    assert not len(surfaces.zero_surface(-np.ones((4, 5, 6))).faces)


@pytest.mark.parametrize(("name", "nested"), [("multilayer", True), ("chan_vese", False)])
def test_each_phase_has_its_function(name, nested):
    image, mask = phantoms.noisy(phantoms.nested((20, 22, 24)), 0.1), np.ones((20, 22, 24), bool)
    mask[10] = False
    result = getattr(compute, name)(image, phases=4, mask=mask)
    for label in (1, 2, 3, 4):
        phi = surfaces.phase_function(result.labels, result.level_sets, label, 4)
        member = result.labels >= label if nested and label > 1 else result.labels == label
        assert np.array_equal(phi > 0, member)


def test_agreement_matches_distance_transforms():
    first, second, spacing = BALL > 0, np.roll(BALL > 2, 3, axis=1), (2, 0.5, 1)
    rims = [mask & ~ndimage.binary_erosion(mask) for mask in (first, second)]
    distances = [ndimage.distance_transform_edt(~b, spacing)[a] for a, b in (rims, rims[::-1])]
    dice, hausdorff = measures.agreement(first, second, spacing)
    assert hausdorff == pytest.approx(max(np.percentile(each, 95) for each in distances))
    assert dice == 2 * (first & second).sum() / (first.sum() + second.sum())
    assert measures.agreement(first, first, spacing) == (1, 0)
    np.testing.assert_equal(tuple(measures.agreement(first, BALL > 99, spacing)), (0, np.nan))
