import numpy as np
import pytest
from scipy import special

from napari_variational import compute

OIL = {"aperture": 1.3, "wavelength": 0.52}


def middle(psf, *radii):
    return psf[
        tuple(slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(psf.shape, radii, strict=True))
    ]


def test_the_plane_in_focus_is_the_airy_pattern():
    psf = middle(compute.microscope_psf(**OIL, spacing=(0.01, 0.01)), 60, 60)
    v = 2 * np.pi * 1.3 / 0.52 * 0.01 * np.hypot(*(np.indices(psf.shape) - 60)) + 1e-9
    np.testing.assert_allclose(psf / psf.max(), (2 * special.j1(v) / v) ** 2, atol=1e-3)


def test_the_axis_of_a_weak_lens_is_a_squared_sinc():
    psf = compute.microscope_psf(aperture=0.1, wavelength=0.5, immersion=1, spacing=(20, 0.4, 0.4))
    axis, z = middle(psf, 8, 0, 0).ravel(), 20 * np.arange(-8, 9)
    np.testing.assert_allclose(axis / axis.max(), np.sinc(0.01 * z / (2 * 0.5)) ** 2, atol=0.01)


@pytest.mark.parametrize(("sample", "depth"), [(1.515, 0), (1.4, 3)])
def test_it_agrees_with_psfmodels(sample, depth):
    psfmodels = pytest.importorskip("psfmodels")
    ours = compute.microscope_psf(**OIL, spacing=(0.2, 0.04, 0.04), sample=sample, depth=depth)
    lens = {"NA": 1.3, "ns": sample, "ni": 1.515, "ni0": 1.515}
    planes = depth + np.arange(-75, 100) * 0.02
    peer = psfmodels.scalar_psf(planes, nx=21, dxy=0.04, pz=depth, wvl=0.52, params=lens)
    focus = peer[:, 10, 10].argmax()
    peer = peer[focus - 50 : focus + 51 : 10]
    np.testing.assert_allclose(middle(ours, 5, 10, 10) / ours.max(), peer / peer.max(), atol=0.02)


def test_only_a_widefield_microscope_gathers_as_much_light_out_of_focus():
    def kept(kind):
        psf = compute.microscope_psf(**OIL, spacing=(0.4, 0.05, 0.05), kind=kind)
        return psf[len(psf) // 2 + 3].sum() / psf[len(psf) // 2].sum()

    assert kept("widefield") > 0.95
    assert max(kept("confocal"), kept("two_photon")) < 0.1


def test_the_unit_does_not_matter_and_text_builds_the_same():
    psf = compute.microscope_psf(**OIL, spacing=(0.1, 0.1), kind="confocal")
    in_nm = compute.microscope_psf(
        aperture=1.3, wavelength=520, spacing=(100, 100), kind="confocal"
    )
    np.testing.assert_allclose(psf, in_nm, atol=1e-9)
    image, same = np.random.default_rng(0).random((20, 20)), {"spacing": 0.1, "max_iter": 1}
    by_text = compute.deblur(image, psf="Confocal: 1.3, wavelength = 0.52", **same)
    assert np.array_equal(by_text.image, compute.deblur(image, psf=psf, **same).image)
    with pytest.warns(UserWarning, match="smaller than a pixel"):
        compute.deblur(image, psf="confocal:1.3,0.52", max_iter=1)
    with pytest.warns(UserWarning, match="far wider than the image"):
        compute.deblur(image, psf="gaussian:3", **same)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("widefield", "needs the aperture and the wavelength"),
        ("widefield:1.4,520", "unit of the spacing"),
        ("widefield:1.4,0.5,immersion=1.33", "no objective reaches"),
        ("widefield:1.4,0.5,dept=3", "Did you mean 'depth'"),
        ("two-photon:1.4,aperture=1", "aperture twice"),
        ("confocal:oil", "must be a number"),
    ],
)
def test_bad_optics_are_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        compute.deblur(np.eye(9), psf=text, spacing=0.1)


def test_a_shape_extends_the_same_psf_and_each_plane_keeps_its_light():
    optics = {"aperture": 1.0, "wavelength": 0.5, "immersion": 1.333, "spacing": (0.5, 0.2, 0.2)}
    usual, deep = (compute.microscope_psf(**optics, shape=it) for it in (None, (30, 128, 129)))
    assert deep.shape == (30, 128, 129) and deep.sum() == pytest.approx(1)
    assert np.unravel_index(deep.argmax(), deep.shape) == (15, 64, 64)
    middle = deep[
        *(
            slice(n // 2 - k // 2, n // 2 + k // 2 + 1)
            for n, k in zip(deep.shape, usual.shape, strict=True)
        )
    ]
    np.testing.assert_allclose(middle / middle.sum(), usual, atol=1e-4 * usual.max())
    np.testing.assert_allclose(deep.sum(axis=(1, 2)), 1 / 30, rtol=0.03)


@pytest.mark.parametrize("shape", [(9, 9), (9, 0, 9), (9, 9.5, 9), 9, "999", (10**4,) * 3])
def test_a_bad_shape_is_refused(shape):
    with pytest.raises(ValueError, match="shape"):
        compute.microscope_psf(aperture=1, wavelength=0.5, spacing=(1, 1, 1), shape=shape)
