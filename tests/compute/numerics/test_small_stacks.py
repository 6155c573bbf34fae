"""A kernel may be called first from a thread with too little stack for LLVM, as on macOS."""

import os
import subprocess
import sys

FIRST_CALL = """
import threading
import numba
import numpy as np
from napari_variational.compute.numerics.jit import kernel

@kernel
def total(values):
    result = 0.0
    for value in values:
        result += value
    return result

try:  # as the default of all threads; compiling on it ends the process
    threading.stack_size(small := 64 * 1024)
except ValueError:  # Linux on Arm
    threading.stack_size(small := 128 * 1024)
thread = threading.Thread(target=lambda: print(total(np.ones(5))))
thread.start()
thread.join()
print(len(total._dispatcher.stats.cache_misses), threading.stack_size() == small)
"""


def test_compiling_from_a_small_stack_with_an_empty_cache(tmp_path):
    (tmp_path / "first_call.py").write_text(FIRST_CALL)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = subprocess.check_output([sys.executable, tmp_path / "first_call.py"], env=settings)
    assert printed.split() == [b"5.0", b"1", b"True"]
