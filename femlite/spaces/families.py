"""The table from names to families. The module of a basis is imported when it is first used."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

from femlite.errors import InputTypeError, SpaceError
from femlite.mesh import Mesh
from femlite.reference import vectors
from femlite.reference.bending import hermite, morley
from femlite.reference.bubble import lagrange_with_bubble
from femlite.reference.cells import INTERVAL, TETRAHEDRON, TRIANGLE, ReferenceCell
from femlite.reference.crouzeix_raviart import crouzeix_raviart
from femlite.reference.element import Element
from femlite.reference.lagrange import discontinuous_lagrange, lagrange
from femlite.reference.quadrature_element import quadrature_element
from femlite.support.arrays import whole_number
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.spaces.basis import Basis
    from femlite.spaces.supports.support import Support


class Growth(NamedTuple):
    """How a family's size follows from its degree, which is known before any of it is built."""

    limit: str  # the row of `LIMITS` for the degree, where {} stands for the name of the cells
    unknowns: Callable[[int, ReferenceCell, int], int]  # at least this many, from the cells, their shape and the degree


_SHARED = Growth("degree on {}", lambda count, cell, degree: count * degree**cell.dim // round(1 / cell.volume))
_BROKEN = Growth("degree on {}", lambda count, cell, degree: count * cell.polynomial_count(degree))
_ONE = _SHARED._replace(unknowns=lambda count, cell, degree: 1)
_ANY = _SHARED._replace(unknowns=lambda count, cell, degree: count)
_PERIODIC = Growth("modes", lambda count, cell, degree: (2 * degree + 1) ** cell.dim)
_WAVES = Growth("modes", lambda count, cell, degree: degree**cell.dim)
_POLYNOMIALS = _WAVES._replace(limit="degree of Legendre")
_SPLINES = _WAVES._replace(limit="degree of splines")
_WAVELETS = _WAVES._replace(limit="degree of wavelets")


class Family(NamedTuple):
    definition: Callable[[ReferenceCell, int], Element] | str  # an element, or a Basis below femlite.spaces
    lowest_degree: int
    growth: Growth
    abilities: set[str]  # what it can do, where families differ; error messages recommend it for these
    aliases: tuple[str, ...] = ()
    only_degree: int | None = None  # for a family whose degree is left out
    highest_degree: int | None = None
    is_general: bool = True  # whether error messages may recommend it
    cells: tuple[ReferenceCell, ...] = ()  # the only shapes that it takes, if it is that particular
    is_vector: bool = False


_ELEMENTS = {"any mesh", "region", "no grid", "nodes", "nodal rule", "interior facets", "flux"}
_SIDES = {"dirichlet", "periodic", "flux"}
_SMOOTH = {"second derivatives", "interior facets"}
_SPECTRAL = _SMOOTH | {"no grid", "nodal rule"}
_MOMENTS = {"region", "interior facets", "dirichlet", "periodic"}
_BENDING = _MOMENTS | {"second derivatives", "slope"}
_VECTORS = partial(
    Family,
    lowest_degree=1,
    growth=_SHARED._replace(limit="degree of vectors on {}"),
    abilities=_MOMENTS | {"surfaces"},
    cells=(TRIANGLE, TETRAHEDRON),
    is_vector=True,
)

FAMILIES = {
    "P": Family(
        lagrange,
        1,
        _SHARED,
        _ELEMENTS | _SIDES | {"any shape", "facets", "any part", "ranks", "estimates"},
        ("Lagrange", "CG", "Q"),
    ),
    "DG": Family(discontinuous_lagrange, 0, _BROKEN, _ELEMENTS | {"any shape", "facets"}, ("DQ",)),
    "CR": Family(crouzeix_raviart, 1, _SHARED, _ELEMENTS | _SIDES, ("Crouzeix-Raviart",), highest_degree=1),
    "P+B": Family(
        lagrange_with_bubble,
        1,
        _SHARED,
        _ELEMENTS - {"any mesh"} | _SIDES | {"surfaces"},
        ("MINI",),
        cells=(INTERVAL, TRIANGLE, TETRAHEDRON),
    ),
    "RT": _VECTORS(vectors.raviart_thomas, aliases=("Raviart-Thomas",)),
    "BDM": _VECTORS(vectors.brezzi_douglas_marini, aliases=("Brezzi-Douglas-Marini",)),
    "N1curl": _VECTORS(vectors.nedelec, aliases=("Nedelec", "Nedelec 1st kind H(curl)")),
    "N2curl": _VECTORS(vectors.nedelec_second_kind, aliases=("Nedelec 2nd kind H(curl)",)),
    "Hermite": Family(hermite, 3, _SHARED, _BENDING, highest_degree=3, cells=(INTERVAL,)),
    "Morley": Family(morley, 2, _SHARED, _BENDING, highest_degree=2, cells=(TRIANGLE,)),
    "Quadrature": Family(quadrature_element, 0, _ANY, _ELEMENTS | {"any shape", "samples"}, is_general=False),
    "R": Family(
        "supports.number.GlobalNumber",
        0,
        _ONE,
        {"any mesh", "any shape", "region", "facets"},
        ("Real",),
        0,
        is_general=False,
    ),
    "FD": Family(
        "tensor.differences.FiniteDifferences",
        1,
        _SHARED,
        _SIDES | {"nodes", "nodal rule", "any part", "differences"},
        only_degree=1,
    ),
    "Fourier": Family("tensor.series.Fourier", 1, _PERIODIC, _SPECTRAL | {"periodic", "Fourier coefficients"}),
    "Sine": Family("tensor.series.Sine", 1, _WAVES, _SPECTRAL),
    "Cosine": Family("tensor.series.Cosine", 1, _WAVES, _SPECTRAL | {"flux"}),
    "Legendre": Family("tensor.series.Legendre", 1, _POLYNOMIALS, _SPECTRAL | _SIDES),
    "BSpline": Family("tensor.splines.BSpline", 1, _SPLINES, _SMOOTH | _SIDES),
    "Wavelet": Family("tensor.wavelets.Wavelet", 1, _WAVELETS, _SMOOTH | _SIDES),
}

# Equal spaces share one basis, and with it their numbering and sparsity patterns.
_in_use: WeakValueDictionary[tuple[int, str, int, object], Basis] = WeakValueDictionary()


def families_that_have(ability: str, instead_of: Basis | None = None) -> str:
    """For messages. In place of a basis they must suit its cells and the shape of its values, if any do."""
    able = {name: family for name, family in FAMILIES.items() if ability in family.abilities and family.is_general}
    if instead_of is not None:
        shapes, vector = set(instead_of.mesh.topology.shapes), bool(instead_of.value_shape)
        able = {n: f for n, f in able.items() if f.is_vector == vector and shapes <= set(f.cells or shapes)} or able
    return ", ".join(map(repr, able))


def make_basis(mesh: Mesh, name: str, degree: int | None, support: Support | None = None) -> Basis:
    spellings = {alias.lower(): key for key, family in FAMILIES.items() for alias in (key, *family.aliases)}
    if not isinstance(name, str) or name.lower() not in spellings:
        raise SpaceError(f"Unknown family {name!r}. The families are {', '.join(map(repr, FAMILIES))}.")
    name = spellings[name.lower()]
    family = FAMILIES[name]
    if family.only_degree is not None:
        if degree is not None and degree != family.only_degree:
            raise SpaceError(f"The family {name!r} takes no degree: write FunctionSpace(mesh, {name!r}).")
        degree = family.only_degree
    if degree is None:
        example = family.highest_degree or 2
        raise InputTypeError(f"The family {name!r} needs a degree, as in FunctionSpace(mesh, {name!r}, {example}).")
    degree = whole_number(degree, f"The degree of the family {name!r}", family.lowest_degree)
    if family.highest_degree is not None and degree > family.highest_degree:
        others = "'BSpline'" if "second derivatives" in family.abilities else "'P' or 'DG'"
        raise SpaceError(f"The family {name!r} goes up to degree {family.highest_degree}. For {degree}, use {others}.")
    _check_shapes(mesh, name)
    for cell, span in mesh.topology.blocks:
        check_size(family.growth.limit.format(cell.plural), degree, f"The degree of the family {name!r}")
        check_size("unknowns", family.growth.unknowns(span.stop - span.start, cell, degree), "The number of unknowns")
    basis = _in_use.get(key := (id(mesh), name, degree, support and support.key))
    if basis is None:
        basis = _in_use[key] = new_basis(mesh, name, degree, support)
    return basis


def _check_shapes(mesh: Mesh, name: str) -> None:
    if needed := _needs(FAMILIES[name], mesh):
        others = ", ".join(
            repr(other) for other, family in FAMILIES.items() if family.is_general and not _needs(family, mesh)
        )
        raise SpaceError(
            f"The family {name!r} needs {needed}, not a mesh of {mesh.plural}. Families that take those: {others}."
        )


def _needs(family: Family, mesh: Mesh) -> str:
    """What a family needs in place of this mesh, if anything."""
    simplicial = mesh.topology.is_simplicial
    if family.cells:
        if not set(mesh.topology.shapes) <= set(family.cells):
            return " or ".join(cell.plural for cell in family.cells)
        return "a mesh in the plane" if mesh.is_surface and "surfaces" not in family.abilities else ""
    if "any mesh" not in family.abilities:
        return "an interval, a rectangle or a box" if mesh.is_surface else ""
    return "" if simplicial or "any shape" in family.abilities else "triangles or tetrahedra"


def new_basis(mesh: Mesh, name: str, degree: int, support: Support | None = None) -> Basis:
    """One that no other space shares."""
    definition = FAMILIES[name].definition
    if support is not None:
        return _on_support(support, name, degree)
    if not isinstance(definition, str):
        elements = {cell: definition(cell, degree) for cell in mesh.topology.shapes}
        basis = _class("elements.basis.ElementBasis")(mesh, name, degree, elements)
        if "samples" in FAMILIES[name].abilities:
            basis.derivatives, basis.rule_degree = 0, degree
        return basis
    return _class(definition)(mesh, name, degree)


def _on_support(support: Support, name: str, degree: int) -> Basis:
    family, ability = FAMILIES[name], "region" if support.is_region else "facets"
    if ability not in family.abilities:
        raise SpaceError(
            f"The family {name!r} cannot live on {'a region' if support.is_region else 'facets'} alone. "
            f"Families that can: {families_that_have(ability)}."
        )
    if isinstance(family.definition, str):
        return _class(family.definition)(support.mesh, name, degree, support)
    location = "supports.region.RegionBasis" if support.is_region else "supports.facets.FacetBasis"
    return _class(location)(support, name, degree)


def _class(location: str) -> Callable[..., Basis]:
    module, _, name = location.rpartition(".")
    return getattr(import_module(f"femlite.spaces.{module}"), name)
