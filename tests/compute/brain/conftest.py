import pytest

from napari_variational.samples import head_phantom


@pytest.fixture(scope="session")
def head():
    return head_phantom.head(2.5, neck=100)
