import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["VARIATIONAL_PRECOMPILE"] = "0"  # it would take a core from the tests
settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def reference_data():
    folder = os.environ.get("VARIATIONAL_DATA")
    if not folder:
        pytest.skip("VARIATIONAL_DATA does not name the folder of reference images")
    return Path(folder)


def pytest_collection_modifyitems(items):
    """A model's contract tests in a row, so that two workers seldom compile the same kernels."""

    def model(item):
        case = getattr(item, "callspec", None) and item.callspec.params.get("case")
        return getattr(case, "name", "")

    places = [at for at, item in enumerate(items) if item.path.name == "test_contract.py"]
    for at, item in zip(places, sorted((items[at] for at in places), key=model), strict=True):
        items[at] = item
