import importlib
import pkgutil
import sys

from scripts import figures

modules = [entry.name for entry in pkgutil.iter_modules(figures.__path__) if entry.name[0] != "_"]
for name in sys.argv[1:] or modules:
    importlib.import_module(f"scripts.figures.{name}").draw()
    print(name)
