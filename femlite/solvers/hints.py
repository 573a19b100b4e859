"""What a solver may know of a matrix beside its entries. It is all plain numbers and arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from scipy.sparse import csr_array

from femlite.solvers.accuracy import Fields
from femlite.support.arrays import Array


class Coarsening(NamedTuple):
    """A subspace on which algebraic multigrid works better."""

    prolongation: csr_array
    rows: Array  # the fine unknown that each coarse one coincides with


class Supports(NamedTuple):
    """Where the unknowns lie, for nested dissection."""

    coordinates: Array  # (dim, vertices)
    spacing: Array  # (dim, vertices): about how wide the cells are there
    cells: Array  # (vertices a cell, cells)
    tables: list[tuple[Array, int]]  # for each field: the (unknowns a cell, cells) that it has there, and their count
    of_modes: bool = False  # whether the coordinates are degrees of polynomials, and each unknown is its own cell


class Border(NamedTuple):
    """The rows of global unknowns, which are dense, and what is known of the matrix without them."""

    rows: Array
    rest: Hints


class Saddle(NamedTuple):
    """The rows of a vector, such as a velocity, and of the pressure that constrains it."""

    velocities: Array
    pressures: Array
    mass: csr_array  # of the pressures, roughly
    hints: Hints  # for the velocities alone, as is all that follows
    integrals: Array  # ∫ φ
    squares: Array  # ∫ φ²


class Auxiliary(NamedTuple):
    """Maps into an edge or a face element, from spaces on which multigrid works."""

    derivative: csr_array  # the gradient or the curl, whose range has no curl or no divergence
    potentials: Hints  # for its columns
    vectors: list[csr_array]  # for each axis, from the functions of degree 1 that point along it


@dataclass(frozen=True, eq=False)
class Hints:
    """Row i is unknown `unknowns[i]` of `size`, some of which conditions have taken out.

    What takes work to find is a function, called by the methods that can use it.
    """

    unknowns: Array
    size: int
    fields: Fields  # the runs of the rows
    dim: int  # of the mesh
    repeated: bool  # promises many right sides
    order: Array | None  # lists the unknowns of the first field with neighbours close together, unless they ascend
    motions: Callable[[], Array | None]  # (rows, motions) that cost little or nothing; None for one field
    coarsening: Callable[[], Coarsening | None]
    supports: Callable[[], Supports | None]
    in_pieces: Callable[[], bool]  # whether the cells are not all joined through facets, so that there may be hinges
    saddle: Callable[[], Saddle | None]
    auxiliary: Callable[[], Auxiliary | None]
    large_kernel: bool = False  # whether rough functions can cost next to nothing, as gradients do under a curl
    border: Border | None = None
