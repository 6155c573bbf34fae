"""What a panel calls the arguments and their choices. Tooltips give the names that Python uses."""

from napari_variational.compute.core.parameters import Parameter, Value

_LABELS = {
    "connectivity": "Neighbours",
    "correct_bias": "Correct shading",
    "detector": "Texture from",
    "features": "Look at",
    "fidelity": "Remove",
    "kernel": "Blur",
    "max_iter": "Most steps",
    "phases": "Classes",
    "polarity": "Objects are",
    "potential": "Cartoon",
    "regularizer": "Smoothing",
    "rule": "Automatic rule",
    "spacing": "Voxel size",
    "stabilize": "Even out noise",
}
_CHOICES: dict[str, dict[Value, str]] = {
    "connectivity": {1: "along the axes", 2: "diagonals too"},
    "contrast": {"t1": "T1", "t2": "T2", "flair": "FLAIR"},
    "detector": {"derivatives": "slopes and curvature", "local_variance": "local variance"},
    "features": {6: "slopes and curvature", 3: "slopes only"},
    "fidelity": {"l2": "noise", "l1": "specks and small objects"},
    "geometry": {"cartesian": "ordinary", "polar": "radius and angle"},
    "kernel": {"gaussian": "out of focus", "free": "any shape, as from shake"},
    "method": {"convex": "find all regions", "level_set": "move an outline"},
    "noise": {"gaussian": "Gaussian", "rician": "Rician (MRI)", "impulse": "salt and pepper"},
    "noise_pattern": {"white": "uncorrelated"},
    "potential": {"tv": "flat regions", "nonconvex": "shaded regions"},
    "regularizer": {
        "ms_tv": "flat, sparing edges",
        "ms_h1": "soft, sparing edges",
        "tv": "flat",
        "h1": "soft",
        "hessian": "smooth slopes",
        "means": "average of patches",
        "groups": "groups of patches (fast)",
    },
    "rule": {"calibrated": "least error", "discrepancy": "all the noise", "paper": "as published"},
    "scene": {"general": "photograph or MRI"},
    "stain": {"dab": "DAB"},
}


def label(parameter: Parameter) -> str:
    return _LABELS.get(parameter.name, parameter.label)


def choice(parameter: Parameter, value: Value) -> str:
    return _CHOICES.get(parameter.name, {}).get(value, str(value))


def tooltip(parameter: Parameter) -> str:
    """As rich text, so that it wraps."""
    unit = f" In {parameter.about.unit}." if parameter.about.unit else ""
    renamed = [value for value in parameter.choices if choice(parameter, value) != str(value)]
    terms = "".join(f"<br><code>{value}</code>: {choice(parameter, value)}" for value in renamed)
    name = f"In Python and in recipes: <code>{parameter.name}</code>"
    return f"<p>{parameter.about.help}{unit}</p><p>{name}{terms}</p>"
