"""What a script does not use is not loaded, least of all MPI. tests/mpi has the parallel runs."""

import os
import subprocess
import sys

import pytest
from support import ROOT

from femlite import *
from femlite.io.reading import formats
from femlite.spaces.families import FAMILIES
from femlite.support import migration

SOLVING = """
V = FunctionSpace(UnitSquareMesh(4, 4), "P", 1)
u, v = project(1, V), TestFunction(V)
solve((u**3 - 8) * v * dx == 0, u)
TimeIntegrator(Dt(u) * v * dx + u * v * dx, u, dt=1).run(until=2)
write("u.vtu", u)
"""


def loaded_by(script, folder):
    text, environment = f"import sys\nfrom femlite import *\n{script}\nprint(*sys.modules)", {"PYTHONPATH": str(ROOT)}
    run = subprocess.run([sys.executable, "-c", text], cwd=folder, env=os.environ | environment, capture_output=True)
    assert run.returncode == 0, run.stderr
    return set(run.stdout.decode().split())


def modules(*names):
    """The names, each known to be that of a file, since a module that has moved would never be loaded."""
    for name in names:
        path = ROOT / "femlite" / name.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__init__.py").exists(), f"There is no module {name}."
    return {f"femlite.{name}" for name in names}


def test_a_serial_run_imports_nothing_parallel(tmp_path):
    unused = {"mpi4py", "petsc4py", *modules("parallel", "assembly.shared", "solvers.petsc.ksp")}
    unused |= modules(
        "solvers.iterative.schur", "solvers.iterative.auxiliary", "problems.masses", "problems.potentials"
    )
    assert not unused & loaded_by(SOLVING, tmp_path)


def test_the_import_leaves_pictures_files_schemes_and_families_for_later(tmp_path):
    later = modules(
        "plotting.scenes", "io.writing.dataset", "io.reading.parsers", "timestepping.schemes.theta", "spaces.tensor"
    )
    later |= modules("io.writing.sampling", "assembly.slip", "assembly.walls", "problems.rigid", "spaces.supports")
    assert not {"matplotlib", "meshio", "pyamg", *later} & loaded_by("", tmp_path)


def test_the_tables_of_module_names_name_real_modules():
    modules(*(f"io.reading.parsers.{reader.partition(':')[0]}" for reader in formats._READERS.values()))
    modules(*(f"io.reading.parsers.{reader.partition(':')[0]}" for reader, *_ in formats._SIGNATURES))
    modules(*(f"timestepping.schemes.{name}" for name in schemes._MODULES))
    modules(*(f"spaces.{f.definition.rpartition('.')[0]}" for f in FAMILIES.values() if isinstance(f.definition, str)))
    modules(*migration._MOVED.values())


def test_every_scheme_loads_and_a_wrong_name_lists_them():
    assert [getattr(schemes, name).__name__ for name in dir(schemes)] == sorted(schemes.__all__)
    with pytest.raises(AttributeError, match=r"no scheme named 'Euler'.*BackwardEuler"):
        schemes.Euler()


def test_missing_packages_are_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(ImportError, match=r"pip install 'femlite\[mpi\]'") as caught:
        solvers.PETSc()
    assert isinstance(caught.value, FemliteError)


@pytest.mark.parametrize("options", ["-pc_type lu", {"pc_type lu": None}, {"pc": {"type": "lu"}}, {1: 2}, {"": 1}])
def test_options_are_a_flat_dictionary(options):
    with pytest.raises(TypeError, match="PETSc"):
        solvers.PETSc(options)
