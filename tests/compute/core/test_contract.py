"""What every model promises. A new model inherits all of it."""

import inspect
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import zarr
from cases import EVERY_CASE, with_noise
from scipy import ndimage

from napari_variational.compute.core import memory
from napari_variational.compute.core.layout import Layout
from napari_variational.compute.numerics import threads

pytestmark = [
    pytest.mark.parametrize("case", EVERY_CASE),
    pytest.mark.filterwarnings(
        "error",
        "ignore::pydantic.warnings.PydanticDeprecatedSince20",  # from napari's own pytest plugin
    ),
]


@pytest.fixture(autouse=True)
def _documented_exceptions(case, request):
    if reason := case.exceptions.get(request.node.originalname):
        pytest.skip(reason)


def assert_alike(case, first, second, *, span, share=0.002):
    """Labels that differ on next to no voxel, or values within a share of their span."""
    if case.kind == "labels":
        assert np.mean(first != second) <= share
    else:
        np.testing.assert_allclose(first, second, atol=share * (1 if case.kind == "map" else span))


def arrays_of(case, result):
    for name, output in case.declared.outputs.items():
        value = getattr(result, name)
        yield from ((output.kind, part) for part in (value if output.kind == "levels" else [value]))


def test_result(case):
    image = case.image()
    result = case(image)
    assert result.converged
    assert result.iterations == len(result.energy) >= 1
    assert np.isfinite(result.energy).all()
    for name in {"weight", "sigma"} & result.params.keys():
        assert result.params[name] > 0
    for kind, array in arrays_of(case, result):
        assert kind == "kernel" or array.shape == image.shape
        assert np.isfinite(array).all()
        assert kind != "map" or 0 <= array.min() <= array.max() <= 1
        assert kind not in ("image", "signed") or array.dtype == np.float64
    if hasattr(result, "labels"):
        means = [
            image[result.labels == label].mean() for label in np.unique(result.labels) if label
        ]
        assert means == sorted(means)
    assert np.array_equal(case.main(pickle.loads(pickle.dumps(result))), case.main(result))


def test_signature_and_help(case):
    first, *rest = inspect.signature(case.model).parameters.values()
    assert first.name == "image"
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in rest)
    assert all(f"\n{parameter.name} : " in case.model.__doc__ for parameter in rest)
    assert pickle.loads(pickle.dumps(case.model)) is case.model


def test_steps_are_snapshots_that_end_in_the_result(case):
    image = case.image()
    keywords = case.keywords(image.shape, max_iter=3, tol=0)
    steps, copies = [], []
    for step in case.model.steps(image, **keywords):
        steps.append(step)
        copies.append([array.copy() for _, array in arrays_of(case, step)])
    assert [step.iterations for step in steps] == [len(step.energy) for step in steps] == [1, 2, 3]
    for step, copy in zip(steps, copies, strict=True):
        for (_, array), before in zip(arrays_of(case, step), copy, strict=True):
            assert np.array_equal(array, before)
    assert np.array_equal(case.main(steps[-1]), case.main(case.model(image, **keywords)))


def test_any_container_gives_what_a_plain_copy_gives(case):
    image = case.image()
    expected = case.main(case(image.astype(np.float32)))
    frozen = image.astype(np.float32)
    frozen.flags.writeable = False
    variants = [image.astype(dtype) for dtype in ("u1", "i2", ">u2", "i4", "u8", "f2", ">f4")]
    variants += [
        frozen,
        np.asfortranarray(frozen),
        np.repeat(frozen, 2, axis=-1)[..., ::2],
        da.from_array(frozen, chunks=16),
        zarr.array(frozen),
    ]
    for variant in variants:
        found = case.main(case(variant))
        assert found.dtype == expected.dtype
        assert np.array_equal(found, expected)
        assert np.array_equal(np.asarray(variant), image)
    bright = image > 100
    assert np.array_equal(case.main(case(bright)), case.main(case(bright.astype(np.float32))))


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (257, 0), (0.37, -1000), (1e20, 3e22)])
def test_intensity_units_do_not_matter(case, a, b):
    if b and (reason := case.exceptions.get("intensity_offset")):
        pytest.skip(reason)
    image = case.image()
    expected, found = case.main(case(image)), case.main(case(a * image + b))
    if case.kind in ("image", "signed"):
        found = (found - b * (case.kind == "image")) / a
    assert_alike(case, found, expected, span=np.ptp(image), share=1e-4)


def test_length_units_do_not_matter(case):
    image = case.image()
    spacing = np.array([1.5, 1.0, 1.0][: image.ndim])
    small, plain = case(image, spacing=spacing * 1e-6), case(image, spacing=spacing)
    assert_alike(case, case.main(small), case.main(plain), span=np.ptp(image), share=1e-4)


@pytest.mark.parametrize(
    "shape", [(17, 23), (1, 37), (37, 1), (1, 15, 17), (15, 1, 17), (7, 11, 13), (2, 2), (1, 1)]
)
def test_odd_shapes(case, shape):
    image = np.resize(case.image(tuple(max(size, 2) for size in shape)), shape)
    for kind, array in arrays_of(case, case(image)):
        assert kind == "kernel" or array.shape == shape
        assert np.isfinite(array).all()


def test_channels(case):
    image = case.image()
    colour = np.stack([image, 0.5 * image[::-1], image + 10], axis=-1)
    last = case.main(case(colour, channel_axis=-1))
    first = case.main(case(np.moveaxis(colour, -1, 0), channel_axis=0))
    if case.kind in ("image", "signed"):
        assert last.shape == colour.shape
        first = np.moveaxis(first, 0, -1)
    else:
        assert last.shape == image.shape
    assert np.array_equal(first, last)


def test_what_is_masked_or_not_finite_neither_pulls_nor_changes(case):
    image = case.image()
    mask = np.ones(image.shape, bool)
    mask[..., 5:9, 7:20] = mask[..., -1, -1] = False
    expected = case(image, mask=mask)
    for filling in (np.nan, np.inf, -np.inf, 1e6):
        filled = np.where(mask, image, filling)
        result = case(filled, mask=mask) if np.isfinite(filling) else case(filled)
        found = case.main(result)
        assert np.array_equal(found[mask], case.main(expected)[mask])
        assert np.isfinite(found[mask]).all()
        if case.kind == "image":
            assert np.array_equal(found[~mask], filled[~mask], equal_nan=True)
        elif case.kind == "labels":
            assert not found[~mask].any()


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_constant_image(case, value):
    if value == 0 and (reason := case.exceptions.get("zero_image")):
        pytest.skip(reason)
    result = case(np.full(case.image().shape, value))
    assert result.converged
    assert all(np.isfinite(array).all() for _, array in arrays_of(case, result))
    found = case.main(result)
    assert np.ptp(found.astype(float)) < 1e-4
    assert case.kind != "image" or np.allclose(found, value, atol=1e-4)


def test_noise_free_image_with_two_levels(case):
    image = np.full(case.image().shape, 50.0)
    image[..., 10:30, 12:28] = 150
    result = case(image)
    assert all(np.isfinite(array).all() for _, array in arrays_of(case, result))
    if hasattr(result, "labels"):
        assert np.array_equal(result.labels > result.labels.min(), image > 100)
    elif case.kind == "image":
        assert np.abs(case.main(result) - image).mean() < 3


@pytest.mark.parametrize("sign", [1, -1])
def test_hot_pixel(case, sign):
    image = case.image()
    at = tuple(size // 4 for size in image.shape)
    hot = image.copy()
    hot[at] = sign * 1000 * np.ptp(image)
    far = np.ones(image.shape, bool)
    far[tuple(slice(max(index - 3, 0), index + 4) for index in at)] = False
    expected, found = case.main(case(image))[far], case.main(case(hot))[far]
    if case.kind == "labels":
        assert np.mean(expected != found) < 0.005
    else:
        span = 1 if case.kind == "map" else np.ptp(image)
        assert np.sqrt(np.mean((expected - found) ** 2)) < 0.01 * span


def test_bad_input_is_named_before_any_work(case):
    image = case.image()
    ones = (1,) * (image.ndim - 1)
    trials = [
        ("empty", image[:0], {}),
        ("complex", image.astype(complex), {}),
        ("dtype", image.astype(str), {}),
        ("4 spatial axes", np.ones((3, 4, 5, 6)), {}),
        ("NaN", image * np.nan, {}),
        ("mask is empty", image, {"mask": np.zeros(image.shape, bool)}),
        ("mask has shape", image, {"mask": np.ones((3, 3), bool)}),
        ("spacing", image, {"spacing": (0, *ones)}),
        ("spacing", image, {"spacing": (np.nan, *ones)}),
        ("spacing", image, {"spacing": (1,) * 5}),
        ("channel_axis", image, {"channel_axis": 7}),
        ("max_iter", image, {"max_iter": 2.5}),
        ("Did you mean 'max_iter'", image, {"maxiter": 3}),
    ]
    for name, parameter in case.declared.parameters.items():
        if parameter.kind == "choice":
            trials.append((name, image, {name: "nonsense"}))
        if parameter.kind in ("int", "float") and np.isfinite(parameter.about.low):
            trials += [(name, image, {name: v}) for v in (parameter.about.low - 1, np.nan, "1")]
    for message, data, more in trials:
        with pytest.raises(ValueError, match=message):
            case.model.steps(data, **case.keywords(image.shape, **more))


def test_too_large_is_refused_before_allocating(case):
    huge = da.zeros((10**5,) * 3, dtype="u1", chunks=10**4)
    with pytest.raises(memory.TooLargeError, match=r"GiB.*crop"):
        case(huge)


def test_memory_estimate_covers_what_a_voxel_costs(case):
    def peak(shape):
        image = case.image(shape).astype(np.float32)
        tracemalloc.start()
        try:
            case(image, max_iter=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small, large = (40, 64, 64), (120, 64, 64)
    # Compiling allocates too, and some kernels serve large images only.
    case(case.image(large).astype(np.float32), max_iter=1)
    values = case.declared.check(case.keywords(large))
    estimate = case.declared.footprint(Layout.of(large, None), values)
    assert (peak(large) - peak(small)) / (80 * 64 * 64) <= estimate


@pytest.mark.parametrize("shape", [(150, 170), (26, 30, 34)])
def test_threads_do_not_change_the_result(case, shape, monkeypatch):
    monkeypatch.setattr(threads, "GRAIN", 64)
    image = case.image(shape)

    def solve(count):
        with threads.thread_limit(count):
            return case(image, max_iter=3, tol=0)

    alone = solve(1)
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(solve, [2, 5]):
            assert np.array_equal(case.main(result), case.main(alone))
            assert np.array_equal(result.energy, alone.energy)


def test_warm_start_leads_to_the_same_result(case):
    if "init" not in case.declared.parameters:
        pytest.skip("takes no start")
    image = case.image()
    cold, earlier = case(image), case(image, strength=2)
    before = case.main(earlier).copy()
    warm = case(image, init=earlier)
    assert np.array_equal(case.main(earlier), before)
    if case.kind == "labels":
        assert np.mean(case.main(warm) != case.main(cold)) < 0.005
    else:
        assert np.sqrt(np.mean((case.main(warm) - case.main(cold)) ** 2)) < 0.01 * np.ptp(image)


@pytest.mark.parametrize(("brightness", "length"), [(4, 1), (1, 4)])
def test_a_start_in_other_units_lends_no_value_in_its_own(case, brightness, length):
    image = case.image()
    starts = None, case(image)
    cold, warm = (case(brightness * image, spacing=length, init=init).params for init in starts)
    for name, value in cold.items():
        assert warm[name] == (pytest.approx(value, rel=1e-3) if isinstance(value, float) else value)


def test_given_values_are_reported_as_given(case):
    given = dict.fromkeys({"weight", "sigma"} & case.declared.parameters.keys(), 0.7)
    params = case(case.image(), **given, max_iter=1).params
    assert {name: params[name] for name in given} == given


def assert_replays(case, image, **more):
    first = case(image, **more)
    again = case(image, **first.params)
    assert again.params == first.params
    assert_alike(case, case.main(again), case.main(first), span=np.ptp(image), share=1e-3)


def test_params_give_the_same_result(case):
    assert_replays(case, case.image())


@pytest.mark.parametrize(
    "kinds", [["photon"], ["correlated"], ["gaussian", "photon"], ["gaussian"] * 2]
)
def test_params_give_the_same_result_under_noise_that_is_measured(case, kinds):
    if case.arguments.get("noise") or (len(kinds) > 1 and "test_channels" in case.exceptions):
        pytest.skip(case.exceptions.get("test_channels", "the case states its noise"))
    usual = case.image((96, 100) if case.image().ndim == 2 else case.image().shape)
    clean = ndimage.median_filter(usual, 3)
    channels = [
        (usual != 0) * with_noise(clean, kind, at) / (1 + at) for at, kind in enumerate(kinds)
    ]
    if len(kinds) == 1:
        assert_replays(case, channels[0])
    else:
        assert_replays(case, np.stack(channels), channel_axis=0)


def with_speck(image):
    image = image.copy()
    image[..., 2:5, 2:5] = 1.5 * image.max()
    return image


CHANGES = {
    "flip": lambda image: image[..., ::-1, :],
    "transpose": lambda image: image.swapaxes(-1, -2),
    "rim": lambda image: np.pad(image, [(0, 0)] * (image.ndim - 2) + [(6, 6)] * 2),
    "speck": with_speck,
}


@pytest.mark.parametrize("change", CHANGES)
def test_automatic_values_are_steady(case, change):
    if reason := case.exceptions.get(f"steady_under_{change}"):
        pytest.skip(reason)
    image = case.image((120, 128) if case.image().ndim == 2 else case.image().shape)
    before, after = (case(each).params for each in (image, CHANGES[change](image)))
    for name, value in before.items():
        if name == "background":  # a level, whose zero means nothing
            assert after[name] == pytest.approx(value, abs=0.05 * np.ptp(image))
        elif name not in ("levels", "tol"):  # the range's own, and a rule for stopping
            assert after[name] == (
                pytest.approx(value, rel=0.25) if type(value) is float else value
            )
