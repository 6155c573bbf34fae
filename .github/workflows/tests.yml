name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    name: ${{ matrix.system }}, Python ${{ matrix.python }}, ${{ matrix.qt }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest, ubuntu-latest]
        python: ["3.11", "3.14"]
        include:
          - {python: "3.11", qt: qt}
          - {python: "3.14", qt: pyside}
    steps:
      - name: Keep napari.yaml a link on Windows
        run: git config --global core.symlinks true
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Provide a screen with OpenGL
        uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - run: python -m pip install "pip>=25.1"
      - run: python -m pip install -e ".[${{ matrix.qt }},formats]" --group dev
      # Tests that need the reference images are skipped, as VARIATIONAL_DATA is not set.
      - run: python -m pytest -q -n 2

  installs:
    name: Every extra has wheels
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: python scripts/check_installs.py
