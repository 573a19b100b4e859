"""A whole small script, from the start of its process: P2 Poisson on 16 × 16."""

import os
import subprocess
import sys

VERSION = sys.version.split()[0]
# An installed package has its bytecode, so a checkout must be allowed to keep it too.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
SCRIPTS = {
    "femlite": """
from femlite import *
V = FunctionSpace(UnitSquareMesh(16, 16), "P", 2)
u, v = TrialFunction(V), TestFunction(V)
print(solve(inner(grad(u), grad(v)) * dx == v * dx, bcs=DirichletBC(V, 0)).values.max())
""",
    "skfem": """
import numpy as np
from skfem import *
from skfem.models import laplace, unit_load
basis = Basis(MeshTri.init_tensor(np.linspace(0, 1, 17), np.linspace(0, 1, 17)), ElementTriP2())
print(solve(*condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())).max())
""",
}


def script(data, clock, library):
    for _ in range(3):
        with clock:
            printed = subprocess.run(
                [sys.executable, "-c", SCRIPTS[library]], env=ENVIRONMENT, capture_output=True, check=True
            ).stdout
    return float(printed)
