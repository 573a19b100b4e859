"""Runs under mpiexec, each with a time-out. `make test-mpi` runs these."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from textwrap import dedent

import pytest
from support import ROOT

MPIEXEC = "mpiexec --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader --mca mpi_yield_when_idle 1"
START = """
import os, sys
from femlite import *
rank = int(os.environ["OMPI_COMM_WORLD_RANK"])
V = FunctionSpace(UnitSquareMesh(8, 8), "P", 1)
"""


def has_living_children(parent):
    """After an abort, mpiexec now and then locks up although every rank has ended. Such a launch is repeated."""
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, owner = path.read_text().rpartition(")")[2].split()[:2]
            if int(owner) == parent and state != "Z":
                return True
    return False


@pytest.fixture
def launch(tmp_path):
    def run(ranks, *arguments, seconds=60, stderr=subprocess.STDOUT, **variables):
        command = [*MPIEXEC.split(), "-n", str(ranks), sys.executable, *map(str, arguments)]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": stderr}
        for _ in range(3):
            with subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes) as process:
                try:
                    output = process.communicate(timeout=seconds)[0]
                    return process.returncode, output
                except subprocess.TimeoutExpired:
                    hanging = has_living_children(process.pid)
                    process.terminate()  # which mpiexec passes on to its ranks, unless it is stuck itself
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(10)
                    process.kill()
                    if hanging:
                        pytest.fail(f"The ranks hang:\n{process.communicate(timeout=10)[0]}")
        pytest.fail("Three times, all ranks ended but mpiexec did not.")

    return run


def script(text):
    return "-c", START + dedent(text)


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_each_rank(launch, ranks):
    tests = Path(__file__).with_name("each_rank.py")
    status, output = launch(ranks, "-m", "pytest", "-xqs", "-p", "no:cacheprovider", tests, seconds=400)
    assert status == 0, output
    assert output.count(" passed") == ranks


SOLVE = "project(1, V, solver=solvers.PETSc())"
FAILURES = {
    "exception between solves": (f"{SOLVE}\nassert rank != 1, 'bad luck'\n{SOLVE}", "Rank 1 of 3 failed:.*bad luck"),
    "exception before MPI starts": (f"assert rank != 1, 'bad luck'\n{SOLVE}", "bad luck"),
    "exception before the solver": (f"import mpi4py.MPI\nassert rank != 2, 'bad luck'\n{SOLVE}", "bad luck"),
    "exit": (f"{SOLVE}\nif rank == 1: sys.exit('bad luck')\n{SOLVE}", "bad luck.*rank 1 is at the end of its script"),
    "exit before the solver": (
        f"import mpi4py.MPI\nif rank == 1: sys.exit('bad luck')\n{SOLVE}",
        "bad luck.*Rank 1 is at the end of its script",
    ),
    "one rank writes": (f"u = {SOLVE}\nif rank == 0: write('u.vtu', u)", "rank 0 is at the writing of a file"),
    "NaN": ("x = SpatialCoordinate(V.mesh)\nproject(sqrt(1.8 - x[0] - x[1]), V, solver=solvers.PETSc())", "NaN"),
}


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_ends_all_ranks(launch, name):
    text, message = FAILURES[name]
    status, output = launch(3, *script(text))
    assert status != 0
    assert re.search(message, output, re.DOTALL), output


def test_an_error_inside_petsc_on_one_rank_ends_all(launch):
    status, output = launch(
        2,
        *script("""
        from femlite.solvers.petsc import ksp
        ksp._PATIENCE = 1
        project(1, V, solver=solvers.PETSc({"pc_type": "bjacobi", "sub_pc_type": "nonsense" if rank else "ilu"}))
        """),
    )
    assert status != 0
    assert "nonsense" in output


def test_output_before_the_solver_and_progress(launch):
    reader, terminal = pty.openpty()
    text = """
        import subprocess
        from femlite.timestepping import progress
        progress._DELAY, replace = 0, os.replace
        os.replace = lambda old, new: sys.stdout.write(f"wrote {new.name}\\n") and replace(old, new)
        write("mesh.vtu", V.mesh)
        assert len(read_mesh("mesh.vtu").cells) == 128
        plot(V.mesh, path="mesh.png")
        if rank == 0:
            child = "from femlite import *; write('child.vtu', UnitSquareMesh(1, 1))"
            subprocess.run([sys.executable, "-c", child], check=True)
        u, v = Function(V), TestFunction(V)
        stepper = TimeIntegrator(Dt(u) * v * dx - v * dx, u, dt=1, solver=solvers.PETSc())
        stepper.run(until=2)
        sys.stdout.write(f"bar {rank} {'tqdm' in sys.modules}\\n")
    """
    status, output = launch(2, *script(text), stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(reader, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    assert status == 0, shown.decode()
    assert sorted(output.splitlines()) == ["bar 0 True", "bar 1 False", "wrote mesh.png", "wrote mesh.vtu"]
    assert b"t = 1" in shown


def test_independent_ranks(launch, tmp_path):
    text = "if rank: write('u.vtu', project(1, V))\nassert 'femlite.parallel' not in sys.modules"
    status, output = launch(2, *script(text), FEMLITE_INDEPENDENT="1")
    assert status == 0, output
    assert (tmp_path / "u.vtu").exists()


@pytest.mark.parametrize("users", ["rank == 0", "rank > 0"])
def test_only_some_ranks_of_an_mpi4py_program_use_femlite(launch, tmp_path, users):
    text = f"""
        from mpi4py import MPI
        rank, cells = MPI.COMM_WORLD.rank, 0
        if {users}:
            from femlite import *
            write("mesh.vtu", UnitSquareMesh(2, 2))
            cells = len(read_mesh("mesh.vtu").cells)
        assert MPI.COMM_WORLD.allreduce(cells, MPI.MAX) == 8
    """
    assert launch(3, "-c", dedent(text), seconds=40) == (0, "")


CHILD = (
    "from femlite import *; import sys; write('u.vtu', UnitSquareMesh(1, 1)); assert 'mpi4py.MPI' not in sys.modules"
)


@pytest.mark.parametrize("start", ["", "from mpi4py import MPI"])
def test_a_serial_script_that_one_rank_starts(launch, tmp_path, start):
    text = f"""
        import os, subprocess, sys
        {start}
        if os.environ["OMPI_COMM_WORLD_RANK"] == "1":
            subprocess.run([sys.executable, "-c", {CHILD!r}], check=True)
    """
    assert launch(2, "-c", dedent(text)) == (0, "")
    assert (tmp_path / "u.vtu").exists()


@pytest.mark.parametrize(
    "left_over", ["PMI_SIZE=4", "PMI_SIZE=4 PMI_RANK=2", "OMPI_COMM_WORLD_SIZE=4", "SLURM_STEP_NUM_TASKS=4 PMIX_RANK=0"]
)
def test_variables_left_over_from_a_job(tmp_path, left_over):
    environment = os.environ | dict(pair.split("=") for pair in left_over.split())
    subprocess.run([sys.executable, "-c", CHILD], cwd=tmp_path, env=environment, check=True, timeout=60)
    assert (tmp_path / "u.vtu").exists()


def test_ranks_behind_a_wrapper(launch, tmp_path):
    text = START + f"write('mesh.vtu', V.mesh)\nwrite('u.vtu', {SOLVE})\nassert len(read_mesh('u.vtu').cells) == 128"
    wrapper = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {text!r}], check=True)"
    assert launch(2, "-c", wrapper) == (0, "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mesh.vtu", "u.vtu"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_factorisations_without_mumps(launch, ranks):
    text = """
        from types import SimpleNamespace
        from petsc4py import PETSc
        from femlite.solvers.petsc import options
        bare = SimpleNamespace(hasExternalPackage=lambda name: False)
        options.PETSc = SimpleNamespace(Sys=bare, Options=PETSc.Options, __file__=PETSc.__file__)
        x, u, v = SpatialCoordinate(V.mesh), TrialFunction(V), TestFunction(V)
        for given in (
            {"pc_type": "lu"},
            {"pc_type": "cholesky", "ksp_type": "preonly"},
            {"pc_type": "lu", "pc_factor_mat_ordering_type": "rcm"},
        ):
            solver = solvers.PETSc(given | {"ksp_view": None})
            plane = solve(inner(grad(u), grad(v)) * dx == 0, bcs=DirichletBC(V, x[0] + x[1]), solver=solver)
            assert abs(plane(0.3, 0.4) - 0.7) < 1e-9
    """
    status, output = launch(ranks, *script(text))
    assert status == 0, output
    assert ("type: asm" in output) == (ranks > 1)
    assert "mumps" not in output.lower()


def test_the_script_of_the_manual(launch, tmp_path):
    text = re.search(r"^```py\n(.*?)^```", (ROOT / "docs/parallel.md").read_text("utf-8"), re.M | re.S)[1]
    status, output = launch(2, "-c", text)
    assert status == 0, output
    assert output.split() == ["0.07367"]  # the series solution is 0.0736713…
    assert (tmp_path / "u.vtu").exists()


def test_the_benchmark_runs():
    command = [sys.executable, ROOT / "benchmarks/parallel.py", "--side", "40", "--ranks", "2", "--mpiexec", MPIEXEC]
    output = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "| `PETSc()` | 2 |" in output
