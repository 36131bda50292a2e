import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from collections import defaultdict

import interface
from reference import ROOT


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


def test_the_reference_lists_every_public_name_once():
    listed = [name for _, names in interface.topics() for name in names]
    assert sorted(listed) == sorted(interface.public_names())


def faults(target):
    """What a docstring lacks. One that a dataclass or a named tuple made up counts as none."""
    text = inspect.cleandoc(target.__doc__ or "")
    if not text or text.startswith(f"{getattr(target, '__name__', '')}("):
        return ["a docstring"]
    if not callable(target) or (inspect.isclass(target) and issubclass(target, Exception)):
        return []
    if inspect.isclass(target) and not interface.is_made_by_hand(target):
        return []
    signature = inspect.signature(target)
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text, re.DOTALL | re.MULTILINE))
    described = sections.get("Parameters", "") + sections.get("Attributes", "")
    named = re.findall(r"\w+", " ".join(re.findall(r"^([^\s:][^:\n]*).*\n +\S", described, re.MULTILINE)))
    missing = [name for name in signature.parameters if name not in ("self", "cls", *named)]
    returns = inspect.isfunction(target) and signature.return_annotation not in (None, "None")
    return missing + ["Returns"] * (returns and not {"Returns", "Yields"} & set(sections))


def test_public_docstrings_give_each_parameter_and_the_result():
    targets = {name: each for name, each in interface.public_names().items() if callable(each)}
    for name, owner in list(targets.items()):
        if inspect.isclass(owner):
            targets |= {f"{name}.{key}": member for key, member in interface.public_members(owner).items()}
    assert {"Field.predict", "Kriging.quantiles", "geomag.GaussCoefficients.field"} <= set(targets)
    assert {name: found for name, each in targets.items() if (found := faults(each))} == {}


def test_a_poor_docstring_is_noticed():
    def halve(length, unit):
        """Halve a length in some unit.

        Parameters
        ----------
        length
            In that unit.
        """

    assert faults(halve) == ["unit", "Returns"]
    assert faults(dataclasses.make_dataclass("Bare", ["size"])) == ["a docstring"]


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for path in sorted((ROOT / "spde_sphere").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert "Prior" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
