import re
import subprocess
import sys

from reference import ROOT

import spde_sphere as ss


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_import_loads_nothing_heavy_and_compiles_nothing():
    code = """
import gc, sys
from spde_sphere import *
from numba.core.dispatcher import Dispatcher
kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher) and "spde_sphere" in k.py_func.__module__]
print(len(kernels) > 20, any(k.signatures for k in kernels), all(k.stats.cache_path for k in kernels))
heavy = {"matplotlib", "pyvista", "vtkmodules", "xarray", "pandas", "dask", "zarr"}
print(sorted(heavy & set(sys.modules)))
"""
    assert python(code).stdout.split() == ["True", "False", "True", "[]"]


def test_missing_extras_are_named_and_a_newer_scikit_sparse_is_no_crash():
    code = """
import sys, types
sys.modules.update({name: types.ModuleType(name) for name in ("sksparse", "sksparse.cholmod")}, pyvista=None)
import spde_sphere as ss
mesh, model = ss.icosphere(3), ss.Matern(range=9000.0)
print(ss.available_backends(), ss.Prior(mesh, model).sample(2).shape)
for call in (lambda: ss.plot.to_pyvista(mesh), lambda: ss.Prior(mesh, model, backend="cholmod")):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    result = python(code)
    assert "('scipy',) (2, 642)" in result.stdout
    assert "spde_sphere[plot]" in result.stdout and "spde_sphere[cholmod] installs 0.4" in result.stdout
    assert result.stderr == ""


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for module in (ss, ss.geomag, ss.climate, ss.io, ss.plot):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and re.search(rf"`(\w+\.)?{name}`", reference), name


def test_the_readme_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["fields"].shape[1] == names["mesh"].n_vertices
