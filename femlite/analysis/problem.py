"""A scalar problem as the user wrote it, which can follow its mesh through refinements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from femlite.assembly.conditions import DirichletBC, PeriodicBC, condition_list, flux_terms
from femlite.errors import FormError, InputTypeError, MeshError, SpaceError
from femlite.forms import Form, TestFunction, TrialFunction, lhs, rhs
from femlite.forms.data import Indicator
from femlite.forms.expr import Expr
from femlite.forms.form import Equation, Summand
from femlite.forms.graph import calculus, nodes
from femlite.forms.graph.nodes import Node
from femlite.forms.lowering import Domain
from femlite.forms.symbols import Argument, Geometric
from femlite.forms.terminal import Terminal
from femlite.forms.visitors import visiting
from femlite.mesh import Mesh
from femlite.mesh.parts import Part
from femlite.mesh.refinement import Refinement
from femlite.mesh.rows import centroids
from femlite.problems.steady import solve
from femlite.solvers.base import LinearSolver
from femlite.spaces import Function, FunctionSpace, interpolate
from femlite.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """F = 0 under essential conditions; the others are terms of F.

    F holds the trial function if `unknown` is None, and otherwise that Function.
    """

    F: Form
    space: FunctionSpace
    unknown: Function | None
    dirichlet: list[DirichletBC]
    periodic: list[PeriodicBC]

    @staticmethod
    def of(equation: Any, u: Any, bcs: Any) -> Problem:
        """The problem that `solve(equation, u, bcs)` solves, if its error can be estimated."""
        if not isinstance(equation, Equation):
            raise InputTypeError(f"The problem must be an equation, a == L or F == 0, not {equation!r}.")
        if not isinstance(u, Function | None):
            raise InputTypeError(f"The second argument is a Function, not {u!r}. Pass conditions as bcs=...")
        left, right = equation
        F = left if right is None or not right.integrals else left - right
        space = F.test_space
        if space is None or (F.trial_space is None and u is None):
            raise FormError(f"{equation} needs a TestFunction, and a TrialFunction or the unknown as second argument.")
        if space.shape or not space.fields[0].basis.can("estimates"):
            raise SpaceError(f"Errors are estimated for scalar problems in the family 'P', not in {space}.")
        if space.support is not None:
            raise SpaceError(f"Errors are estimated in spaces on the whole mesh, not in {space}. Refine by hand there.")
        if F.trial_space not in (None, space) or (u is not None and u.space != space):
            raise SpaceError(f"The unknown of {equation} must be in the space of its test function, {space}.")
        unknown = None if F.trial_space else u
        conditions = condition_list(bcs)
        F = sum(flux_terms(conditions, TrialFunction(space) if unknown is None else unknown, space), F)
        _require_second_order(F)
        for condition in conditions:
            condition.fields(space)
        dirichlet = [bc for bc in conditions if isinstance(bc, DirichletBC)]
        return Problem(F, space, unknown, dirichlet, [bc for bc in conditions if isinstance(bc, PeriodicBC)])

    def solve(self, solver: LinearSolver | None, nullspace: Any) -> Function:
        equation = lhs(self.F) == rhs(self.F) if self.unknown is None else self.F == 0
        return solve(equation, self.unknown, [*self.dirichlet, *self.periodic], solver, nullspace=nullspace)

    @cached_property
    def twins(self) -> list[Array]:
        """For each periodic condition, the (2, facets, vertices) points that it makes one, pair by pair."""
        from scipy.spatial import KDTree

        mesh, twins = self.space.mesh, []
        for condition in self.periodic:
            first, second = (mesh.parts.unnamed(mesh.dim - 1, side).members for side in condition.entities)
            middles = [centroids(mesh.points.T, rows.T).T for rows in (first, second)]
            shift = middles[1].mean(axis=0) - middles[0].mean(axis=0)
            here, there = mesh.points[first] + shift, mesh.points[second]
            _, nearest = KDTree(middles[1]).query(middles[0] + shift)
            gaps = np.linalg.norm(here[:, :, None] - there[nearest, None], axis=3)
            if mesh.dim == 3 and (gaps.min(axis=2) > 1e-2 * gaps.max(axis=2)).any():
                raise MeshError(
                    "The two periodic parts are cut into different faces, so the error between them cannot be "
                    "estimated. Mesh them alike, as BoxMesh or gmsh's Periodic Surface do."
                )
            order = gaps.argmin(axis=2)
            twins.append(np.array([first, np.take_along_axis(second[nearest], order, axis=1)]))
        return twins

    def refined(self, marked: Array) -> Problem:
        """The same problem on the mesh with these cells refined."""
        step = Refinement(self.space.mesh, marked, self.twins)
        coarse, fine = step.coarse, step.fine
        space = FunctionSpace(fine, "P", self.space.degree)
        unknown = None if self.unknown is None else interpolate(self.unknown, space)

        def carried(dim: int, entities: Array) -> Part:
            return step.carry(coarse.parts.unnamed(dim, entities))

        @cache
        def moved_terminal(terminal: Terminal) -> Expr:
            if terminal is self.unknown and unknown is not None:
                return unknown
            if isinstance(terminal, Argument):
                return type(terminal)(space)  # type: ignore[call-arg]
            if isinstance(terminal, Indicator):
                cells = fine.parts.entities(carried(fine.dim, np.flatnonzero(terminal.inside)))
                return Indicator(fine, cells, terminal.name)
            return type(terminal)(fine) if isinstance(terminal, Geometric) else visiting(terminal, fine)  # type: ignore[call-arg]

        def moved(node: Node) -> Node:
            return nodes.substitute(
                node, lambda leaf: calculus.like(leaf, moved_terminal(leaf.source).graphs.flat[leaf.component])
            )

        def moved_domain(domain: Domain) -> Domain:
            if domain.entities is None:
                return domain
            if domain.kind == "dS" and np.array_equal(domain.entities, _interior(coarse)):
                return replace(domain, entities=_interior(fine))
            part = carried(fine.dim - (domain.kind != "dx"), domain.entities)
            return replace(domain, entities=fine.parts.entities(part))

        summands = [Summand.of(moved(s.integrand), moved_domain(s.domain), s.text) for s in self.F.summands]
        F = Form.of(fine, summands, _terminals(*(s.integrand for s in summands)) | {TestFunction(space)})
        dirichlet = []
        for bc in self.dirichlet:
            held = zip((fine.dim - 1, 0, 1, fine.dim), bc.entities, strict=True)
            g = moved(bc.g.graphs.item())
            where = [carried(dim, entities) for dim, entities in held if len(entities)]
            dirichlet.append(DirichletBC(space, Expr(g, bc.g._text, *_terminals(g)), where))
        periodic = []
        for pair in self.periodic:
            first, second = (carried(fine.dim - 1, side) for side in pair.entities)
            periodic.append(PeriodicBC(space, first, second, pair.factor))
        return Problem(F, space, unknown, dirichlet, periodic)


def _require_second_order(F: Form) -> None:
    """Refuse what is not ∫ (flux·∇v + source v) dx with loads on facets."""
    for summand in F.summands:
        kind = summand.domain.kind
        if kind == "point":
            raise FormError(
                f"The error cannot be estimated with the point source {summand}; in the plane and in space its energy "
                "is infinite. Spread it over a small region, or refine round it with mesh.refine(marked)."
            )
        if any(leaf.rate for leaf in summand.integrand.leaves):
            raise FormError(f"{summand} has a time derivative. Errors are estimated for steady problems.")
        if any(term.test and len(term.test.derivatives) > (kind == "dx") for term in summand.terms):
            raise FormError(
                f"The error cannot be estimated with the term {summand}. The test function may have one derivative "
                "in dx, and none in ds and dS. Impose boundary values with a DirichletBC."
            )


def _interior(mesh: Mesh) -> Array:
    return mesh.parts.facets(None, interior=True)


def _terminals(*graphs: Node) -> set[Terminal]:
    return {terminal for graph in graphs for leaf in graph.leaves for terminal in leaf.source.terminals}
