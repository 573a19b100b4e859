"""What a script does not use is not loaded, least of all MPI. tests/mpi has the parallel runs."""

import os
import subprocess
import sys

import pytest
from support import ROOT

from femlite import *

SCRIPT = """
import sys
from femlite import *

V = FunctionSpace(UnitSquareMesh(4, 4), "P", 1)
u, v = project(1, V), TestFunction(V)
solve((u**3 - 8) * v * dx == 0, u)
TimeIntegrator(Dt(u) * v * dx + u * v * dx, u, dt=1).run(until=2)
write("u.vtu", u)
print([name for name in sys.modules if name.startswith(("femlite.parallel", "mpi4py", "petsc4py"))])
"""


def test_a_serial_run_imports_nothing_parallel(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr


def test_the_import_leaves_pictures_files_and_schemes_for_later():
    script = "import sys; from femlite import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    later = ["matplotlib", "meshio", "pyamg", "femlite.plotting.scenes", "femlite.io.writing.dataset"]
    assert not {*later, "femlite.timestepping.theta"} & set(loaded.split())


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
