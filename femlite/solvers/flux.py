"""Fluxes and reaction forces, from the residual of a solved problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from femlite.arrays import Array
from femlite.assembly import DirichletBC, PeriodicBC, assemble
from femlite.assembly.conditions import condition_list, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.errors import FormError, InputTypeError, MeshError, SpaceError, warn
from femlite.forms import FacetNormal, Form, TestFunction, action, derivative, ds, nodes
from femlite.forms.data import Indicator
from femlite.forms.expr import Expr
from femlite.forms.form import Equation, Summand
from femlite.forms.lowering import Domain
from femlite.forms.printing import Text
from femlite.mesh import Mesh
from femlite.mesh.parts import Where
from femlite.spaces import Function, FunctionSpace
from femlite.spaces.matrixfree import stored


def boundary_flux(equation: Any, u: Function, bcs: Any, where: Where = None) -> Any:
    """∫ a ∂u/∂n ds over a part, for the solution `u` of `solve(equation, u, bcs)`; one value for each component.

    It is what flows in, or the force on the body. The fluxes of all parts balance the sources to rounding.

    >>> from femlite import TrialFunction, FunctionSpace, UnitIntervalMesh, dx, solve
    >>> V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    >>> u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0)
    >>> equation = u.dx(0) * v.dx(0) * dx == v * dx
    >>> round(boundary_flux(equation, solve(equation, bcs=bc), bc, "left"), 12)
    -0.5
    """
    F = _residual_form(equation, u, bcs)
    space, residual = u.space, assemble(F)
    _require_boundary_values(space)
    _check_solved(F, u, residual, Constraints(space, bcs))
    facets, points = space.mesh.parts.facets_and_vertices(where)
    natural = _on_facets(F, facets)
    essential = [bc for bc in condition_list(bcs) if isinstance(bc, DirichletBC | PeriodicBC)]
    fluxes, inside = [], facets[~space.mesh.topology.on_boundary[facets]]
    for component, basis in enumerate(space.bases):
        parts = [bc.facets for bc in essential if component in bc.components(space)]
        held, span = np.unique(np.concatenate([facets[:0], *parts])), space.span(component)
        inside = np.setdiff1d(inside, held)
        flux = _reaction(F, component, residual[span], np.intersect1d(held, facets), held)
        if len(points):
            flux += residual[span][basis.dirichlet(facets[:0], points).unknowns].sum()
        fluxes.append(flux - natural[span] @ basis.constant())
    if len(inside):
        raise MeshError(
            f"{where!r} runs through the interior, where no condition holds it, so nothing enters there. For what "
            "passes through it, integrate the flux with dS(curve, plus=region)."
        )
    return np.array(fluxes) if u.shape else np.asarray(fluxes[0]).item()


def _residual_form(equation: Any, u: Function, bcs: Any) -> Form:
    if not (isinstance(equation, Equation) and isinstance(u, Function)):
        raise InputTypeError("boundary_flux takes what solve took, and a part: boundary_flux(a == L, uh, bcs, 'left').")
    F = equation.residual
    if F.test_space != u.space:
        raise SpaceError(
            f"The solution is in {u.space}, but the test function is in {F.test_space}. Pass the whole one."
        )
    return sum(flux_terms(bcs, u, u.space), F if F.trial_space is None else action(F, u))


def _require_boundary_values(space: FunctionSpace) -> None:
    v = TestFunction(space)
    try:
        assemble((sum(v) if v.shape else v) * ds)
    except SpaceError:
        raise SpaceError(
            f"The basis of {space} has its boundary conditions built in, so the residual shows no flux. Integrate the "
            "flux itself, as in assemble(dot(grad(u), FacetNormal(mesh)) * ds('left'))."
        ) from None


def _check_solved(F: Form, u: Function, residual: Array, constraints: Constraints) -> None:
    left = np.abs(constraints.restrict(residual)).max(initial=0)
    if left > 1e-6 * np.abs(residual).max():
        J = derivative(F, u)
        if not J.integrals:
            raise FormError(f"{F} does not depend on {u}. Pass the Function that the equation was solved for.")
        if left > 1e-6 * (abs(stored(assemble(J))) @ np.abs(u.values)).max():
            warn(
                f"{u} does not solve this equation with these conditions (a residual of {left:.3g} is left), so its "
                "fluxes do not balance. Pass the equation and all the conditions that solve had."
            )


def _on_facets(F: Form, facets: Array) -> Array:
    """The vector of F's boundary terms on these facets alone."""
    summands = [
        summand._replace(domain=replace(summand.domain, entities=shared))
        for summand in F.summands
        if summand.domain.kind == "ds" and len(shared := np.intersect1d(summand.domain.entities, facets))  # type: ignore[arg-type]
    ]
    return assemble(Form.of(F.mesh, summands, F.terminals))


def _reaction(F: Form, component: int, residual: Array, part: Array, held: Array) -> Any:
    """The flux through `part` of the `held` facets.

    The residual is the flux weighted by each basis function, so its product with w is ∫ flux·w. Here w is 1 on the
    part and 0 on the other held facets, except beside a shared corner. The pointwise flux makes up that difference.
    """
    if not len(part):
        return 0.0
    space = F.test_space
    assert space is not None
    v = TestFunction(space)[component] if space.shape else TestFunction(space)
    span, one = space.span(component), space.bases[component].constant()
    own, all_held = (np.abs(assemble(_over(F.mesh, v, facets))[span]) for facets in (part, held))
    share = np.divide(own, all_held, out=np.zeros_like(own), where=all_held > 1e-9 * all_held.max(initial=0))
    pointwise = _pointwise_flux(F, component) * v
    on_part, on_held = (assemble(_over(F.mesh, pointwise, facets))[span] for facets in (part, held))
    return (on_part + np.minimum(share, 1) * (residual - on_held)) @ one


def _pointwise_flux(F: Form, component: int) -> Expr:
    """σ·n, where the form has σ·∇v."""
    normal, terms = FacetNormal(F.mesh), []
    for domain, found, _ in F.integrals:
        if domain.kind == "dx":
            region = nodes.ONE if domain.entities is None else Indicator(F.mesh, domain.entities)._nodes.item()
            terms += [
                nodes.apply("select", region, nodes.mul(coefficient, normal._nodes[test.derivatives[0]]), nodes.ZERO)
                for coefficient, test, _ in found
                if test and test.component == component and len(test.derivatives) == 1
            ]
    return Expr(nodes.add(*terms), Text("flux"), *F.terminals)


def _over(mesh: Mesh, integrand: Expr, facets: Array) -> Form:
    """The integral over facets, from both sides of those in the interior."""
    outer = mesh.topology.on_boundary[facets]
    pieces = [("ds", integrand, facets[outer]), ("dS", integrand("+") + integrand("-"), facets[~outer])]
    summands = [Summand.of(f._nodes.item(), Domain(kind, chosen, kind)) for kind, f, chosen in pieces if len(chosen)]  # type: ignore[arg-type]
    return Form.of(mesh, summands, integrand._terminals)
