"""The linear systems of a bilinear form that is solved with again and again."""

from __future__ import annotations

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from femlite.assembly import Assembler
from femlite.assembly.constraints import Constraints
from femlite.forms import Form
from femlite.forms.graph.evaluation import Watch
from femlite.problems.linear import LinearSystem, Nullspace
from femlite.solvers.automatic import Automatic
from femlite.solvers.base import LinearSolver
from femlite.spaces import FunctionSpace
from femlite.support.matrixfree import Matrix

_WORTH_FACTORS = 10  # solves by multigrid, which in the plane cost about as much as a factorisation


@dataclass(eq=False)
class Version:
    """The matrix for one state of the data, and its system with a solver that nobody else can change."""

    watch: Watch
    settings: Hashable
    matrix: Matrix
    solver: LinearSolver
    system: LinearSystem
    solves: int = 0


class Systems:
    """Keeps the `most` latest systems of a form."""

    def __init__(self, form: Form, most: int) -> None:
        self._assembler, self._most = Assembler(form), most
        self._data = {leaf.source for summand in form.summands for leaf in summand.integrand.leaves}
        self._versions: list[Version] = []

    def __len__(self) -> int:
        return len(self._versions)

    def present(self, constraints: Constraints, solver: LinearSolver, nullspace: Nullspace) -> Version:
        """The one for the present data."""
        settings = _settings(solver, nullspace, constraints.space)
        alike = [v for v in self._versions if v.settings == settings and v.system.constraints.is_like(constraints)]
        version = next((v for v in alike if not v.watch.changed()), None)
        if version is None:
            watch, matrix = Watch(self._data), self._assembler.assemble()
            watch.remember()
            version = next((v for v in alike if _equal(v.matrix, matrix)), None)  # a Python function may be the same
            if version is None:
                del alike, self._versions[self._most - 1 :]
                solver = solver if settings is None else copy(solver)
                version = Version(watch, settings, matrix, solver, LinearSystem(matrix, constraints, solver, nullspace))
            version.watch = watch
        if settings is not None:
            self._versions = [version, *(v for v in self._versions if v is not version)]
        version.solves += 1
        if version.solves == _WORTH_FACTORS and type(solver) is Automatic and version.system.result.iterations > 3:
            version.solver = Automatic()
            version.system = LinearSystem(version.matrix, constraints, version.solver, nullspace, repeated=True)
        return version


def _settings(solver: LinearSolver, nullspace: Nullspace, space: FunctionSpace) -> Hashable:
    """How a system is solved, or None if a change of that could not be seen, as in a user's own preconditioner."""
    options = {name: value for name, value in vars(solver).items() if name != "result"}
    fields = nullspace.fields_in(space) if isinstance(nullspace, FunctionSpace) else None
    values = (*options.values(), nullspace if fields is None else str([field.number for field in fields]))
    plain = all(value is None or isinstance(value, str | int | float) for value in values)
    return (type(solver), *options, *values) if plain and type(solver).__module__.startswith("femlite.") else None


def _equal(old: Matrix, new: Matrix) -> bool:
    if not (issparse(old) and issparse(new) and old.dtype == new.dtype):
        return False
    return all(np.array_equal(getattr(old, name), getattr(new, name)) for name in ("data", "indices", "indptr"))
