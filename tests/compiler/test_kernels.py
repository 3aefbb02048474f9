import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tivac_pm.compiler import ahead
from tivac_pm.compiler.jit import compiled, kernel
from tivac_pm.compiler.records import Grid, Record
from tivac_pm.support.types import Floats


class Line(Record):
    skip: int
    values: Floats


class Product(Record):
    matrix: Grid
    line: Line


@kernel
def inner(row: Floats, line: Line) -> float:
    total = 0.0
    for j in range(len(row)):
        total += row[j] * line.values[line.skip + j]
    return total


@compiled
def multiply(product: Product, out: Floats) -> None:
    for i in range(len(product.matrix)):
        out[i] = inner(product.matrix[i], product.line)


def test_compiled_code_reads_a_record_its_copy_and_its_pickle():
    rng = np.random.default_rng(0)
    matrix, values, out = rng.normal(size=(3, 5)), rng.normal(size=7), np.empty(3)
    product = Product(matrix.copy(), Line(2, values.copy()))
    thawed, moved = pickle.loads(pickle.dumps(product)), replace(product, line=Line(0, values))
    multiply(product, out)
    assert out == pytest.approx(matrix @ values[2:])
    multiply(moved, out)
    assert out == pytest.approx(matrix @ values[:5])
    product.matrix[:] = product.line.values[:] = 0  # a pickle must not keep their addresses
    multiply(thawed, out)
    assert out == pytest.approx(matrix @ values[2:])


@pytest.mark.parametrize("values", [np.ones(6)[::2], np.ones(3, dtype=int), np.ones((3, 1))])
def test_a_record_refuses_an_array_that_compiled_code_would_misread(values):
    with pytest.raises(TypeError, match="contiguous float64 in 1 dimensions"):
        Line(0, values)


def test_python_cannot_call_a_kernel_that_has_no_entry():
    with pytest.raises(TypeError, match="Only compiled code"):
        inner(np.ones(1), Line(0, np.ones(1)))


_LOAD = """
import sys
from tivac_pm.compiler.ahead import compiling
from tivac_pm.likelihood.skyline import factorise
{}
with compiling([factorise]):
    pass
print(len(factorise.load().stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("trouble", "loaded"),
    [("", 1), ("sys.executable = '/nowhere/python'", 0), ("sys.executable = 'frozen'", 0)],
)
def test_a_second_process_fills_the_cache_and_a_fit_can_do_without_it(trouble, loaded, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", _LOAD.format(trouble)],
        capture_output=True,
        env=os.environ | {"TIVAC_CACHE_DIR": str(tmp_path)},
        text=True,
    )
    assert (done.stdout.strip(), done.stderr) == (str(loaded), "")


def test_the_second_process_does_not_outlive_an_error(monkeypatch, tmp_path):
    started = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    monkeypatch.setattr(ahead, "_start", lambda _: started)
    monkeypatch.setattr(ahead, "cache_folder", lambda: tmp_path)
    with pytest.raises(KeyboardInterrupt), ahead.compiling([multiply]):
        raise KeyboardInterrupt
    assert started.returncode not in (None, 0)
    assert not list(tmp_path.iterdir())
