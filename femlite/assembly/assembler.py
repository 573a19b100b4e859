"""From a form to a number, a vector or a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, issparse, vstack

from femlite.assembly.points import TableIntegrator
from femlite.assembly.recent import recalling
from femlite.errors import FormError, InputError
from femlite.forms.form import Form, require_form
from femlite.forms.lowering import Integral
from femlite.mesh.points import Points
from femlite.spaces import FunctionSpace
from femlite.spaces.basis import Blocks, Integrator, leading_basis
from femlite.spaces.families import make_basis
from femlite.spaces.field import Field
from femlite.support.arrays import is_finite
from femlite.support.matrixfree import Matrix, stored


class Assembler:
    """Assembles one form again and again. It keeps the pattern and the geometry, and always reads the present data.

    >>> from femlite import Constant, UnitSquareMesh, dx
    >>> c = Constant(1.0)
    >>> area = Assembler(c * dx(domain=UnitSquareMesh(2, 2)))
    >>> c.assign(3.0)
    >>> area.assemble()
    3.0
    """

    def __init__(self, form: Form) -> None:
        require_form(form, "assemble").require_one_rank()
        if any(leaf.rate for summand in form.summands for leaf in summand.integrand.leaves):
            raise FormError(f"{form} has a time derivative, so it cannot be assembled. Give it to a TimeIntegrator.")
        self.form = form
        self._tests = _integrated(form.test_space)
        self._trials = _integrated(form.trial_space)
        self._prepare()

    def _prepare(self) -> None:
        integrals = self.form.integrals
        self._parts = [self._at_points(integral) for integral in integrals if integral.domain.kind == "point"]
        if spread := [integral for integral in integrals if integral.domain.kind != "point"]:
            self._parts.append(self._over_cells(spread))
        self._marks, self._calls = self.form.mesh.parts.revision, 0

    def __reduce__(self) -> tuple[type[Assembler], tuple[Form]]:
        return type(self), (self.form,)

    def assemble(self) -> Any:
        """A number, a numpy vector, or a scipy CSR array with a row for each test function."""
        if self._marks != self.form.mesh.parts.revision:
            self._prepare()
        if self._calls == 1:  # a form that is assembled twice will be again
            self._parts = [part.for_reuse() for part in self._parts]
        self._calls += 1
        blocks: Blocks = {}
        for part in self._parts:
            for key, block in part().items():
                blocks[key] = blocks[key] + block if key in blocks else block
        test, trial = self.form.test_space, self.form.trial_space
        if test is None:
            result = numbers = np.asarray(blocks.get((None, None), 0.0)).item()
        elif trial is None:
            parts = [blocks[i, None] if (i, None) in blocks else np.zeros(basis.size) for basis, i, *_ in test.fields]
            result = numbers = np.concatenate(parts) if len(parts) > 1 else parts[0]
        else:
            result = _join(blocks, test, trial)
            numbers = stored(result).data
        if not is_finite(numbers):
            for part in self._parts:
                part.explain_non_finite()
            raise InputError(
                f"{self.form} assembles to NaN or infinity. Check its data, or rescale it if it overflows."
            )
        if test is None or not (test.is_transformed or (trial and trial.is_transformed)):
            return result
        from femlite.assembly.transformed import backward, transformed

        return backward(test.fields, result) if trial is None else transformed(result, test.fields, trial.fields)

    def _over_cells(self, integrals: Sequence[Integral]) -> Integrator:
        if any(field.basis.support or field.basis.is_global for field in (*self._tests, *self._trials)):
            from femlite.assembly.supports import SupportIntegrator

            return SupportIntegrator(self.form.mesh, integrals, self._tests, self._trials)
        basis = self._tests[0].basis if self._tests else leading_basis(self.form.terminals)
        return (basis or make_basis(self.form.mesh, "P", 1)).integrator(integrals, self._tests, self._trials)

    def _at_points(self, integral: Integral) -> Integrator:
        points = Points(self.form.mesh, np.asarray(integral.domain.entities))
        return TableIntegrator(points, 1.0, integral.terms, self._tests, self._trials)


def assemble(form: Form) -> Any:
    """A Functional as a number, a LinearForm as a numpy vector, or a BilinearForm as a scipy CSR array.

    >>> from femlite import FunctionSpace, TestFunction, TrialFunction, UnitIntervalMesh, dx
    >>> V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    >>> assemble(TrialFunction(V).dx(0) * TestFunction(V).dx(0) * dx).toarray()
    array([[ 2., -2.,  0.],
           [-2.,  4., -2.],
           [ 0., -2.,  2.]])
    """
    require_form(form, "assemble").require_one_rank()
    return recalling(
        [form],
        "assemble",
        lambda: Assembler(form).assemble(),
        lambda seen: seen.kept(Assembler, *seen.forms).assemble(),
    )


def _integrated(space: FunctionSpace | None) -> Sequence[Field]:
    """The field of each component, with B-splines for wavelets."""
    return [f._replace(basis=f.basis.local) if f.basis.transform else f for f in space.by_component] if space else ()


def _join(blocks: Blocks, test: FunctionSpace, trial: FunctionSpace) -> Matrix:
    """One matrix from those of the pairs of fields."""
    if len(test.fields) == len(trial.fields) == 1 and blocks:
        return blocks[0, 0]
    sparse = {key: block for key, block in blocks.items() if issparse(block)}
    rows = [
        [sparse[i, j] if (i, j) in sparse else csr_array((a.size, b.size)) for b, j, *_ in trial.fields]
        for a, i, *_ in test.fields
    ]
    matrix = csr_array(vstack([hstack(row, format="csr") for row in rows], format="csr"))
    for (i, j), block in blocks.items():
        if i is not None and j is not None and (i, j) not in sparse:
            into = eye_array(test.dim, block.shape[0], k=-test.fields[i].unknowns.start, format="csr")
            matrix = (
                into @ block @ eye_array(block.shape[1], trial.dim, k=trial.fields[j].unknowns.start, format="csr")
                + matrix
            )
    return matrix
