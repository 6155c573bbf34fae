"""A program written against any release keeps working."""

import inspect
import json
import pickle

import click
import numpy as np
import pytest
from npe2 import PluginManifest
from releases import every

import napari_variational
from napari_variational import batch, compute
from napari_variational.cli import variational

FREE_DEFAULTS = {"noise", "contrast", "max_iter", "tol"}

pytestmark = pytest.mark.parametrize("record", every("interface.json"))


def part(record, name):
    return json.loads(record.read_text(encoding="utf-8"))[name]


def assert_takes(function, released):
    now = inspect.signature(function).parameters
    assert set(released) <= set(now), function
    for name, parameter in now.items():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        if name not in released:
            assert default is not None, f"{function} has a new required argument, {name}"
        elif name not in FREE_DEFAULTS and released[name] is not None:
            assert default == released[name], (function, name)
    positional = [name for name, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    kept = [name for name in positional if name in released]
    assert kept == list(released)[: len(kept)] == positional[: len(kept)], function


def test_models_keep_their_arguments(record):
    for name, model in part(record, "models").items():
        assert name in compute.__all__
        function = getattr(compute, name)
        assert_takes(function, model["arguments"])
        assert callable(function.steps)
        assert pickle.loads(pickle.dumps(function)) is function


def test_results_keep_their_fields_and_params(record):
    rows, columns = np.indices((30, 34))
    image = 40 + 70.0 * (columns > 12) + 70 * (rows > 18)
    image += np.random.default_rng(1).normal(0, 3, image.shape)
    image[:3] = 0
    for name, model in part(record, "models").items():
        needs_psf = model["arguments"].get("psf", "") is None
        result = getattr(compute, name)(image, **{"psf": "gaussian:1"} if needs_psf else {})
        assert set(model["result"]) <= set(dir(result)), name
        assert set(model["params"]) <= set(result.params), name


def test_other_functions_keep_their_arguments(record):
    for path, arguments in part(record, "functions").items():
        module, name = path.split(".")
        assert_takes(getattr({"batch": batch, "compute": compute}[module], name), arguments)


def test_commands_keep_their_flags(record):
    for path, flags in part(record, "commands").items():
        command = variational
        for word in path.split()[1:]:
            command = command.get_command(click.Context(command), word)
        assert set(flags) <= {flag for p in command.params for flag in p.opts + p.secondary_opts}


def test_the_plugin_keeps_its_widgets_and_samples(record):
    plugin = PluginManifest.from_distribution("napari-variational").contributions
    assert set(part(record, "widgets")) <= {widget.display_name for widget in plugin.widgets}
    assert set(part(record, "samples")) <= {sample.key for sample in plugin.sample_data}


def test_the_import_paths_of_the_manual_work(record):
    everything = {}
    exec("from napari_variational.compute import *", everything)
    assert set(part(record, "models")) <= set(everything)
    assert napari_variational.compute is compute
