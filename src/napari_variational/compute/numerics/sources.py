"""The key of the kernel cache: all the source that can reach a module's kernels.

Helpers and constants are compiled into the kernel that uses them, and get there by imports only.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = "napari_variational"
_ROOT = Path(__file__).parents[3]


@cache
def stamp(module: str) -> str:
    """Changes with the module, and with any module of this package that it imports at any depth."""
    reached, waiting = {module}, [module]
    while waiting:
        found = set(_read(waiting.pop())[1]) - reached
        reached |= found
        waiting += found
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(reached))).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """Its source and its imports. A name that is no module's file has neither."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b"", ()
    names = _imports(ast.parse(source))
    return source, tuple(name for name in names if name.startswith(f"{_PACKAGE}."))


def _imports(tree: ast.Module) -> Iterator[str]:
    """Those at the top alone, since a kernel sees only its module's globals."""
    for node in tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
