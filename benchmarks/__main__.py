"""Prints the suites' tables."""

import argparse
import importlib
import pkgutil

from benchmarks import suites
from benchmarks.tools import NoData


def show(name: str) -> None:
    """A suite's docstring, which gives the method, and its rows."""
    suite = importlib.import_module(f"benchmarks.suites.{name}")
    print(f"\n## {name}\n\n{suite.__doc__.strip()}\n")
    print("| what | measured | target |\n| --- | --- | --- |", flush=True)
    try:
        for row in suite.rows():
            print(row, flush=True)
    except NoData as reason:
        print(f"| the other rows | skipped: {reason} | |")


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(known):
        parser.error(f"there is no suite {unknown.pop()!r}. Choose from: {', '.join(known)}.")
    for name in arguments.suites or known:
        show(name)


if __name__ == "__main__":
    main()
