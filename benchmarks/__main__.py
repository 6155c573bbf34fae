"""Prints the suites' tables. With --write, also puts them into docs/benchmarks.md."""

import argparse
import importlib
import pkgutil
import re
from pathlib import Path

from benchmarks import suites
from benchmarks.tools import NoData

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def table(name: str) -> str:
    """A suite's section: its docstring, which gives the method, and its rows."""
    suite = importlib.import_module(f"benchmarks.suites.{name}")
    lines = [f"## {name}\n\n{suite.__doc__.strip()}\n", "| what | measured | target |"]
    lines.append("| --- | --- | --- |")
    print("", *lines, sep="\n", flush=True)
    try:
        for row in suite.rows():
            lines.append(str(row))
            print(row, flush=True)
    except NoData as reason:
        lines.append(f"| the other rows | skipped: {reason} | |")
        print(lines[-1])
    return "\n".join(lines)


def write(section: str) -> None:
    head, *sections = re.split(r"\n(?=## )", PAGE.read_text(encoding="utf-8"))
    by_title = {text.partition("\n")[0]: text.strip() for text in (*sections, section)}
    parts = [head.strip(), *(by_title[title] for title in sorted(by_title))]
    PAGE.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(known):
        parser.error(f"there is no suite {unknown.pop()!r}. Choose from: {', '.join(known)}.")
    for name in arguments.suites or known:
        section = table(name)
        if arguments.write:
            write(section)


if __name__ == "__main__":
    main()
