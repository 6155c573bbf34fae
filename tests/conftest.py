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
