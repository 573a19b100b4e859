"""Fluxes and reaction forces, from the residual of a solved problem."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from femlite.assembly import DirichletBC, PeriodicBC, SlipBC, assemble
from femlite.assembly.conditions import condition_list, flux_terms
from femlite.assembly.constraints import Constraints
from femlite.assembly.local import localized
from femlite.assembly.regions import held_entities, region_trace
from femlite.errors import FemliteError, FemliteWarning, FormError, InputTypeError, MeshError, SpaceError, warn
from femlite.forms import FacetNormal, Form, TestFunction, TrialFunction, action, as_vector, dot, ds
from femlite.forms.data import Indicator
from femlite.forms.expr import Expr
from femlite.forms.form import Equation, Summand
from femlite.forms.graph import nodes
from femlite.forms.graph.printing import Text
from femlite.forms.lowering import Domain, term_node
from femlite.forms.transformations import linearised
from femlite.mesh import Mesh
from femlite.mesh.parts import Where
from femlite.problems.linear import LinearSystem
from femlite.problems.unknowns import Unknowns
from femlite.reference.element import Map
from femlite.solvers.base import norm
from femlite.spaces import Function, FunctionSpace
from femlite.spaces.basis import Basis
from femlite.spaces.field import Field
from femlite.spaces.sampling import sampler
from femlite.support.arrays import Array
from femlite.support.matrixfree import Matrix, stored

_BALANCED = 1e-8  # of a component's fluxes: a residual that is not worth a solve
_PENALTY = 1e4  # times the stiffness of the cells beside it, from which a boundary term counts as a penalty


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
    if u.space.is_transformed:
        F, u, bcs = localized(F, u, bcs)
    space, topology = u.space, u.space.mesh.topology
    _require_boundary_values(F, space)
    rims = [_rim(field) for field in space.by_component]
    facets, *lesser = held_entities(space.mesh.parts, space.support.on_rim(where) if space.support else where)
    # Each component has a boundary of its own.
    chosen = [facets if where is not None else rim for rim in rims]
    essential = [bc for bc in condition_list(bcs) if isinstance(bc, DirichletBC | PeriodicBC | SlipBC)]
    # What enters through the outside of a held region counts for the region.
    parts = [(bc.fields(space), bc.entities[0] if isinstance(bc, DirichletBC) else bc.facets) for bc in essential]
    held = [
        np.unique(np.concatenate([facets[:0], *(part for fields, part in parts if field in fields)]))
        for field in space.by_component
    ]
    if len(np.setdiff1d(facets[~topology.on_boundary[facets]], np.concatenate(held + rims))):
        raise MeshError(
            f"{where!r} runs through the interior, where no condition holds it, so nothing enters there. For what "
            "passes through it, integrate the flux with dS(curve, plus=region)."
        )
    residual, constraints = assemble(F), Constraints(space, bcs)
    forms, penalised = [F], _penalised(F, u)
    if not _is_balanced(F, residual, constraints):
        # Either u is no solution, or its last digits matter, as beside a penalty or in a very good conductor.
        J = linearised(F, u)
        if not J.integrals:
            raise FormError(f"{F} does not depend on {u}. Pass the Function that the equation was solved for.")
        if (rest := _lost_digits(u, assemble(J), residual, constraints)) is not None:
            forms.append(action(J, rest))
    if any(map(len, penalised)):
        held = [np.union1d(*both) for both in zip(held, penalised, strict=True)]
        forms = [_without(form, penalised) for form in forms]
    fluxes = np.sum([_fluxes(f, residual if f is F else assemble(f), held, chosen, *lesser) for f in forms], axis=0)
    sharing = np.bincount(numbers := [field.number for field in space.by_component])  # as in a symmetric tensor
    fluxes = fluxes / (sharing[numbers] / [len(field.components) for field in space.by_component])
    return fluxes.reshape(u.shape) if u.shape else fluxes.item()


def _fluxes(
    F: Form, residual: Array, held: list[Array], chosen: list[Array], points: Array, edges: Array, cells: Array
) -> Array:
    """The flux of each component through its facets and some vertices, edges and cells, given its held facets."""
    space, fluxes, natural = F.test_space, list[Any](), dict[bytes, Array]()
    assert space is not None
    for index, (field, own, facets) in enumerate(zip(space.by_component, held, chosen, strict=True)):
        component = index if index in field.components else field.components[0]
        basis, span = field.basis, field.unknowns
        if not _fills_cells(basis):  # along facets, it enters where they end; a number has no flux
            ends = facets[:0] if basis.is_global or basis.is_broken else basis.dirichlet(facets, points).unknowns
            fluxes.append(residual[span][ends].sum())
            continue
        if (key := (outer := np.intersect1d(facets, _rim(field))).tobytes()) not in natural:
            natural[key] = _on_facets(F, outer)
        one = _unit(field, component)
        flux = _reaction(F, component, residual[span], np.intersect1d(own, facets), own)
        supports = basis.dirichlet(facets[:0], points).unknowns if len(points) else points
        traces = [basis.along_edges(edges)] if len(edges) else []
        traces += [region_trace(basis, cells)] if len(cells) else []
        for trace in traces:
            faces = basis.dirichlet(own, points[:0]).unknowns if len(own) else own  # these count for their face
            supports = np.union1d(supports, np.setdiff1d(trace.unknowns, faces))
        flux += residual[span][supports] @ one[supports]
        fluxes.append(flux - natural[key][span] @ one)
    return np.array(fluxes)


def _unit(field: Field, component: int) -> Array:
    """The coefficients of the function that is 1 in this component, and 0 in the field's others."""
    if not field.basis.value_shape:
        return field.basis.constant()
    graphs = [nodes.ONE if other == component else nodes.ZERO for other in field.components]
    return field.basis.interpolate(sampler(graphs, field.basis))


def _fills_cells(basis: Basis) -> bool:
    return not basis.is_global and (basis.support is None or basis.support.is_region)


def _rim(field: Field) -> Array:
    """The facets that bound the cells where it lives."""
    support = field.basis.support
    return support.rim if support and support.is_region else field.basis.mesh.topology.boundary_facets


def _residual_form(equation: Any, u: Function, bcs: Any) -> Form:
    if not (isinstance(equation, Equation) and isinstance(u, Function)):
        raise InputTypeError("boundary_flux takes what solve took, and a part: boundary_flux(a == L, uh, bcs, 'left').")
    F = equation.residual
    if F.test_space != u.space:
        raise SpaceError(
            f"The solution is in {u.space}, but the test function is in {F.test_space}. Pass the whole one."
        )
    return sum(flux_terms(bcs, u, u.space), F if F.trial_space is None else action(F, u))


def _require_boundary_values(F: Form, space: FunctionSpace) -> None:
    tests = [(domain, term.test) for domain, terms, _ in F.integrals for term in terms if term.test]
    with_flux = [
        space.field_of(test.component).basis for domain, test in tests if domain.kind != "dx" or test.derivatives
    ]
    if with_flux and all(basis.value_shape for basis in with_flux):
        raise SpaceError(
            f"The residual shows no flux in the family {with_flux[0].family!r}. Integrate the field itself, as in "
            "assemble(dot(u, FacetNormal(mesh)) * ds('left'))."
        )
    v = TestFunction(space)
    try:
        assemble(Expr(nodes.add(*v.graphs.flat), v._text, v) * ds)
    except SpaceError:
        raise SpaceError(
            f"The basis of {space} has its boundary conditions built in, so the residual shows no flux. Integrate the "
            "flux itself, as in assemble(dot(grad(u), FacetNormal(mesh)) * ds('left'))."
        ) from None


def _is_balanced(F: Form, residual: Array, constraints: Constraints) -> bool:
    """Whether the equations of the free unknowns leave nothing over, beside what each component's boundary takes in."""
    space, left = constraints.space, np.zeros_like(residual)
    left[constraints.free] = constraints.restrict(residual)
    taken = np.abs(residual - left) + np.abs(_on_facets(F, np.unique(np.concatenate([*map(_rim, space.fields)]))))
    spans = [span for _, _, span, _ in space.fields if taken[span].any() or not taken.any()]
    return all(max(norm(left[span]), abs(left[span].sum())) <= _BALANCED * taken[span].sum() for span in spans)


def _lost_digits(u: Function, matrix: Matrix, residual: Array, constraints: Constraints) -> Function | None:
    """What u lacks of the solution, if that can be found and is small. If it is large, there is a warning."""
    space, step = u.space, None
    for nullspace in (None, "constant"):
        with suppress(FemliteError), catch_warnings():
            simplefilter("ignore", FemliteWarning)  # the solve of u has given them
            system = LinearSystem(matrix, constraints, None, nullspace)
            step = system.solve(-residual)
            step = step + system.solve(-residual - matrix @ step)
            break
    left = np.abs(constraints.restrict(residual))
    terms = np.abs(constraints.restrict(_term_sizes(matrix, u)))
    if step is None:
        wrong = left.max() > 1e-6 * terms.max()
    else:
        # A component that is all rounding, such as a flow at rest, is told by its equations.
        wrong, owners = False, Unknowns(space, constraints.free).owners
        for basis, number, span, _ in space.fields:
            values, own = u.values[span], owners == number
            size = 1e-5 * np.abs(values - values[0] * basis.constant()).max() + 1e-10 * np.abs(values).max()
            moves = np.abs(step[span]).max() > size
            wrong |= moves and (left[own] > 1e-12 * terms[own]).any()
    if wrong:
        warn(
            f"{u} does not solve this equation with these conditions (a residual of {left.max():.3g} is left), so its "
            "fluxes do not balance. Pass the equation and all the conditions that solve had."
        )
    return None if wrong or step is None else Function(space, step)


def _term_sizes(matrix: Matrix, u: Function) -> Array:
    """For each equation. Entries that cancel, as a pressure's at a vertex of P2, round like their neighbours."""
    entries = abs(stored(matrix))
    sizes = entries @ np.abs(u.values)
    for _, _, span, _ in u.space.fields:
        sizes[span] += 0.01 * ((entries[span, span] != 0) @ sizes[span])
    return sizes


def _penalised(F: Form, u: Function) -> list[Array]:
    """For each component, the facets whose terms hold it almost as a Dirichlet condition would."""
    space = u.space
    found = [np.zeros(0, np.intp) for _ in range(space.width)]

    def diagonal(chosen: Callable[[Domain], bool]) -> Array:
        J = linearised(Form.of(F.mesh, [s for s in F.summands if chosen(s.domain)], F.terminals), u)
        return np.abs(stored(assemble(J)).diagonal())

    outer = (summand for summand in F.summands if summand.domain.kind == "ds")
    domains = {summand.domain for summand in outer if any(leaf.source is u for leaf in summand.integrand.leaves)}
    inside = diagonal(lambda domain: domain.kind != "ds") if domains else 0
    for domain in domains:
        stiff = diagonal(domain.__eq__) > _PENALTY * inside
        for component in range(len(found)):
            field = space.field_of(component)
            if _fills_cells(field.basis) and stiff[field.unknowns].any():
                found[component] = np.union1d(found[component], domain.entities)  # type: ignore[arg-type]
    return found


def _without(F: Form, facets: list[Array]) -> Form:
    """F less the loads on each component's facets, whose reactions then show in its residual."""
    summands = [summand for summand in F.summands if summand.domain.kind != "ds"]
    for summand in (summand for summand in F.summands if summand.domain.kind == "ds"):
        for term in summand.terms:
            assert term.test is not None and summand.domain.entities is not None
            kept = np.setdiff1d(summand.domain.entities, [] if term.test.derivatives else facets[term.test.component])
            if len(kept):
                summands.append(
                    Summand.of(term_node(term), replace(summand.domain, entities=kept), sizing=summand.sizing)
                )
    return Form.of(F.mesh, summands, F.terminals)


def _on_facets(F: Form, facets: Array) -> Array:
    """The vector of F's terms on these facets alone."""
    summands = [
        summand._replace(domain=replace(summand.domain, entities=shared))
        for summand in F.summands
        if summand.domain.kind in ("ds", "dS") and len(shared := np.intersect1d(summand.domain.entities, facets))  # type: ignore[arg-type]
    ]
    return assemble(Form.of(F.mesh, summands, F.terminals))


def _reaction(F: Form, component: int, residual: Array, part: Array, held: Array) -> Any:
    """The flux through `part` of the `held` facets.

    The residual is the flux weighted by each basis function, so its product with w is ∫ flux·w. Here w is 1 on the
    part and 0 on the other held facets, except where they meet. The pointwise flux makes up that difference.
    """
    if not len(part):
        return 0.0
    space = F.test_space
    assert space is not None
    field = space.field_of(component)
    span, one, v = field.unknowns, _unit(field, component), _own(TestFunction(space), field, component)
    if F.mesh.dim < 3 and not v.shape:
        own, all_held = (np.abs(assemble(_over(F.mesh, v, facets))[span]) for facets in (part, held))
        least = 1e-9
    else:  # over a face, ∫φ is zero or negative for some functions that are held there, but ∫φ² never is
        square = _trace_product(_own(TrialFunction(space), field, component), v, field.basis)
        own, all_held = (stored(assemble(_over(F.mesh, square, facets))).diagonal()[span] for facets in (part, held))
        least = 1e-13 if v.shape else 1e-18  # a tangential part is a difference, and so has more rounding
    share = np.divide(own, all_held, out=np.zeros_like(own), where=all_held > least * all_held.max(initial=0))
    if v.shape:
        pointwise = dot(as_vector([_pointwise_flux(F, other) for other in field.components]), v)
    else:
        pointwise = _pointwise_flux(F, component) * v
    on_part, on_held = (assemble(_over(F.mesh, pointwise, facets))[span] for facets in (part, held))
    return (on_part + np.minimum(share, 1) * (residual - on_held)) @ one


def _own(function: Expr, field: Field, component: int) -> Expr:
    """The component, or the whole vector if its unknowns give one."""
    if field.basis.value_shape:
        return as_vector([function[other] for other in field.components])
    return Expr(function.graphs.flat[component], function._text, function)


def _trace_product(u: Expr, v: Expr, basis: Basis) -> Expr:
    """Of the parts that a DirichletBC holds."""
    if not v.shape:
        return u * v
    assert basis.element is not None
    normal = FacetNormal(basis.mesh)
    across = dot(u, normal) * dot(v, normal)
    return across if basis.element.mapping is Map.CONTRAVARIANT else dot(u, v) - across


def _pointwise_flux(F: Form, component: int) -> Expr:
    """σ·n, where the form has σ·∇v."""
    normal, terms = FacetNormal(F.mesh), []
    for domain, found, _ in F.integrals:
        if domain.kind == "dx":
            region = nodes.ONE if domain.entities is None else Indicator(F.mesh, domain.entities).graphs.item()
            terms += [
                nodes.apply("select", region, nodes.mul(coefficient, normal.graphs[test.derivatives[0]]), nodes.ZERO)
                for coefficient, test, _ in found
                if test and test.component == component and len(test.derivatives) == 1
            ]
    return Expr(nodes.add(*terms), Text("flux"), *F.terminals)


def _over(mesh: Mesh, integrand: Expr, facets: Array) -> Form:
    """The integral over facets, from both sides of those in the interior."""
    outer = mesh.topology.on_boundary[facets]
    pieces = [("ds", integrand, facets[outer]), ("dS", integrand("+") + integrand("-"), facets[~outer])]
    summands = [Summand.of(f.graphs.item(), Domain(kind, chosen, kind)) for kind, f, chosen in pieces if len(chosen)]  # type: ignore[arg-type]
    return Form.of(mesh, summands, integrand.terminals)
