"""Resolve every extra, from wheels alone, for each supported Python on each system.

Users have no compiler, so one dependency without a wheel fails their whole install line. This asks
uv, which the `dev` group holds, and installs nothing.
"""

import itertools
import os
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
SYSTEMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "macOS, Intel": "x86_64-apple-darwin",
    "Linux": "x86_64-manylinux_2_34",
}
# No release of Numba has a wheel for this.
UNSUPPORTED = {("macOS, Intel", "3.14")}
OLDEST_MACOS = "13.0"


def failure(python: str, platform: str, extras: list[str]) -> str:
    """Why these extras cannot be installed, or nothing."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--quiet"]
    command += ["--only-binary=:all:", "--prerelease=disallow", "--no-python-downloads"]
    command += [f"--python-version={python}", f"--python-platform={platform}"]
    done = subprocess.run(
        [*command, *(f"--extra={name}" for name in extras)],
        env={"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS} | dict(os.environ),
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    return (done.stderr.strip() or "uv failed") if done.returncode else ""


def main() -> int:
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    extras = list(project["optional-dependencies"])
    pythons = [it.split()[-1] for it in project["classifiers"] if "Python :: 3." in it]
    if not pythons:
        sys.exit("The classifiers name no version of Python.")
    failed = 0
    for (system, platform), python in itertools.product(SYSTEMS.items(), pythons):
        if (system, python) in UNSUPPORTED:
            print(f"{system}, Python {python}: not supported")
            continue
        # What resolves together resolves alone.
        why = failure(python, platform, extras)
        print(f"{system}, Python {python}: {why or 'all extras resolve'}", flush=True)
        failed += bool(why)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
