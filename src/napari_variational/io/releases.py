"""What earlier releases meant by leaving a parameter out."""

import json
from functools import cache
from importlib import metadata, resources

from napari_variational.compute.core.parameters import Params

# Those that gave this as their own name, by the version of their recipes.
EARLIER_NAME, EARLIER = "0.1.0", (2, 1)
_MAY_DIFFER = ("noise", "contrast", "max_iter", "tol")


def current() -> str:
    return metadata.version("napari-variational")


def parameters(version: int, model: str) -> Params:
    """All that the model had then, in their order and with their defaults."""
    return dict(_table().get(str(version), {}).get(model, {}))


def defaults(version: int, model: str, declared: Params) -> Params:
    """Those of the `declared` parameters whose default may have changed since, as they were."""
    then = parameters(version, model)
    if then and version == 1:  # which knew one kind of noise, and one contrast by default
        then = {"noise": "gaussian", "contrast": "t1"} | then
    return {name: then[name] for name in _MAY_DIFFER if name in declared and name in then}


@cache
def _table() -> Params:
    text = (resources.files(__package__) / "released_defaults.json").read_text(encoding="utf-8")
    return dict(json.loads(text))
