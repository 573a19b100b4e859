"""Function spaces: one field after another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from itertools import accumulate
from math import prod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import InputIndexError, InputTypeError, SpaceError
from femlite.forms.expr import Expr
from femlite.forms.graph import nodes
from femlite.forms.graph.nodes import Node
from femlite.forms.symbols import require_mesh
from femlite.mesh import Mesh
from femlite.mesh.copying import copy_on_mesh
from femlite.spaces.basis import Basis
from femlite.spaces.families import FAMILIES, make_basis
from femlite.spaces.field import Field, through_wavelets
from femlite.support.arrays import Array, whole_number
from femlite.support.limits import check_size

if TYPE_CHECKING:
    from femlite.spaces.supports.support import Support


class FunctionSpace:
    """The functions of one family and degree on a mesh. `dim` is the number of unknowns.

    With `where`, they live on a region, a boundary part or an interface, and are zero elsewhere. It takes a name, a
    number, a predicate, a list of those, or a measure: `where=ds` is the whole boundary.

    >>> from femlite import UnitSquareMesh
    >>> FunctionSpace(UnitSquareMesh(2, 2), "P", 2).dim
    25
    """

    _mirrors: Mapping[int, int] = MappingProxyType(
        {}
    )  # components that repeat an earlier one, as in a symmetric tensor

    def __init__(self, mesh: Mesh, family: str, degree: int | None = None, *, where: Any = None) -> None:
        require_mesh(mesh, type(self).__name__)
        support = None
        if where is not None:
            from femlite.spaces.supports.support import Support

            support = Support.of(mesh, where)
        basis = make_basis(mesh, family, degree, support)
        self._build([basis], basis.value_shape, ())

    def _build(self, bases: Sequence[Basis], shape: tuple[int, ...], parts: Sequence[FunctionSpace]) -> None:
        self.mesh, self.shape = bases[0].mesh, shape
        fields, self.dim, self.width = [], 0, 0  # the numbers of unknowns and of components
        for number, basis in enumerate(bases):
            components = range(self.width, self.width + prod(basis.value_shape))
            fields.append(Field(basis, number, slice(self.dim, self.dim + basis.size), components))
            self.dim, self.width = self.dim + basis.size, components.stop
            while self.width in self._mirrors:
                self.width += 1
        self.fields = tuple(fields)
        owners = {component: field for field in fields for component in field.components}
        self.by_component = tuple(owners[self._mirrors.get(component, component)] for component in range(self.width))
        check_size("unknowns", self.dim, "The number of unknowns")
        self._parts = tuple(parts)
        self._parent: tuple[FunctionSpace, int] | None = None

    @property
    def family(self) -> str:
        return self._only_basis("family").family

    @property
    def degree(self) -> int:
        return self._only_basis("degree").degree

    @property
    def nodes(self) -> Array:
        """One row of coordinates for each unknown of a component."""
        return self._only_basis("set of nodes").nodes

    def sub(self, index: int) -> FunctionSpace:
        """A part of a mixed space or a component of a vector space, on which a condition can be set."""
        if not whole_number(index, "The index of a subspace") < len(self._parts):
            raise InputIndexError(f"{self} has {len(self._parts) or 'no'} subspaces, so there is no sub({index}).")
        part = copy(self._parts[index])
        part._parent = self, sum(len(earlier.fields) for earlier in self._parts[:index])
        return part

    @property
    def subspaces(self) -> list[FunctionSpace]:
        return [self.sub(index) for index in range(len(self._parts))]

    @property
    def basis(self) -> Basis | None:
        """The one that all the fields have, if they do."""
        first = self.fields[0].basis
        return first if all(field.basis is first for field in self.fields) else None

    @property
    def support(self) -> Support | None:
        """Where all the fields live, if that is one place and not the whole mesh."""
        first = self.fields[0].basis.support
        alike = first and all(basis.support and basis.support.key == first.key for basis, *_ in self.fields)
        return first if alike else None

    def on_bases(self, bases: Sequence[Basis]) -> FunctionSpace:
        """A space of this shape, without subspaces, whose fields have other bases."""
        twin = copy(self)
        twin._build(bases, self.shape, ())
        return twin

    def field_of(self, component: int) -> Field:
        return self.by_component[component]

    def mirrored(self, array: Array) -> Array:
        """With the components that no field gives copied from their mirror images. They are the last axes."""
        if self._mirrors:
            flat = array.reshape(-1, self.width)
            flat[:, list(self._mirrors)] = flat[:, list(self._mirrors.values())]
        return array

    def graphs_by_field(self, data: Expr) -> list[list[Node]]:
        """What each field takes of data of the space's shape. A symmetric tensor takes their symmetric part."""
        graphs = data.graphs.ravel().tolist()
        for image, source in self._mirrors.items():
            graphs[source] = nodes.mul(nodes.number(0.5), nodes.add(graphs[source], graphs[image]))
        return [graphs[field.components.start : field.components.stop] for field in self.fields]

    def fields_in(self, whole: FunctionSpace) -> tuple[Field, ...] | None:
        """Which fields of `whole` this space is, if it is `whole` or was taken from it by `sub`."""
        space, first = self, 0
        while space != whole:
            if space._parent is None:
                return None
            space, start = space._parent
            first += start
        return whole.fields[first : first + len(self.fields)]

    def local_order(self) -> Array | None:
        """All the unknowns, those of each field in the `order` of its basis; None if they ascend then."""
        if all(field.basis.order is None for field in self.fields):
            return None
        orders = [np.arange(basis.size) if basis.order is None else basis.order for basis, *_ in self.fields]
        return np.concatenate([field.unknowns.start + order for field, order in zip(self.fields, orders, strict=True)])

    @property
    def is_transformed(self) -> bool:
        """Whether the `local` twin has other functions, and not just another order. Only it can take conditions."""
        return any(field.basis.transform for field in self.fields)

    def to_local(self, values: Array) -> Array:
        """The values of a function of this space on the `local` twin. They may be the same array."""
        if self.is_transformed:
            values = through_wavelets(self.fields, "forward", values)
        return values if (order := self.local_order()) is None else values.take(order)

    def from_local(self, values: Array) -> Array:
        """The values of a function on the `local` twin, as those of this space."""
        if self.is_transformed:
            values = through_wavelets(self.fields, "inverse", values)
        if (order := self.local_order()) is None:
            return values
        given = np.empty_like(values)
        given[order] = values
        return given

    def local(self) -> FunctionSpace:
        """The twin whose unknown i is `local_order()[i]` of this space, with B-splines for wavelets; or itself."""
        whole = self
        while whole._parent is not None:
            whole = whole._parent[0]
        if all(field.basis.order is None for field in whole.fields) and not whole.is_transformed:
            return self
        twin = copy(self)
        twin._build([field.basis.local for field in self.fields], self.shape, [part.local() for part in self._parts])
        twin._parent = self._parent and (self._parent[0].local(), self._parent[1])
        return twin

    @property
    def key(self) -> Hashable:
        """Equal for equal spaces, without keeping them alive."""
        return self.shape, tuple(id(field.basis) for field in self.fields), tuple(part.key for part in self._parts)

    def _only_basis(self, what: str) -> Basis:
        if self.basis is None:
            raise SpaceError(f"{self} has no single {what}. Ask one of its parts: W.sub(0).")
        return self.basis

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "bases" not in state:
            vars(self).update(state)
            return
        # The first release pickled each basis whole.
        self._build([make_basis(b.mesh, b.family, b.degree) for b in state["bases"]], state["shape"], state["_parts"])
        self._parent = state["_parent"]

    def __deepcopy__(self, memo: dict[int, object]) -> FunctionSpace:
        return copy_on_mesh(self, self.mesh, memo)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionSpace) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def _label(self) -> str:
        name = self.family if FAMILIES[self.family].only_degree else f"{self.family} {self.degree}"
        name += f" on {support.label}" if (support := self.fields[0].basis.support) else ""
        return name + (f", shape {self.shape}" if self.shape else "") + ", symmetric" * bool(self._mirrors)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._label()}, {self.dim} unknowns>"


class VectorFunctionSpace(FunctionSpace):
    """Vectors whose components all lie in one scalar space. There are `dim` of them, by default the mesh's."""

    def __init__(
        self, mesh: Mesh, family: str, degree: int | None = None, dim: int | None = None, *, where: Any = None
    ) -> None:
        scalar = FunctionSpace(mesh, family, degree, where=where)
        if scalar.shape:
            raise SpaceError(
                f"The functions of {family!r} are vectors already: write FunctionSpace(mesh, {family!r}, {degree}). "
                "For several of them, as for the rows of a stress, use a MixedSpace."
            )
        length = mesh.space_dim if dim is None else whole_number(dim, "The number of components", 1)
        check_size("components", length, "The number of components")
        self._build([scalar.fields[0].basis] * length, (length,), [scalar] * length)


class TensorFunctionSpace(FunctionSpace):
    """Tensors whose entries all lie in one scalar space, by default square matrices of the mesh's dimension.

    With `symmetry`, only the entries on and above the diagonal have unknowns. `sub` counts those, row by row.

    >>> from femlite import UnitSquareMesh
    >>> TensorFunctionSpace(UnitSquareMesh(1, 1), "DG", 0, symmetry=True)
    <TensorFunctionSpace DG 0, shape (2, 2), symmetric, 6 unknowns>
    """

    def __init__(
        self,
        mesh: Mesh,
        family: str,
        degree: int | None = None,
        shape: Sequence[int] | None = None,
        symmetry: bool = False,
        *,
        where: Any = None,
    ) -> None:
        scalar = FunctionSpace(mesh, family, degree, where=where)
        if scalar.shape:
            raise SpaceError(f"The functions of {scalar.family!r} are vectors already. For several, use a MixedSpace.")
        if shape is not None and not (isinstance(shape, list | tuple) and shape):
            raise InputTypeError(f"The shape of a tensor is a tuple such as (3, 3), not {shape!r}.")
        shape = tuple(whole_number(length, "Each length in a shape", 1) for length in shape or [mesh.space_dim] * 2)
        check_size("components", prod(shape), "The number of components")
        if symmetry:
            if shape != (size := shape[0], size):
                raise SpaceError(f"symmetry=True is for square matrices, not for the shape {shape}.")
            self._mirrors = {i * size + j: j * size + i for i in range(size) for j in range(i)}
        count = prod(shape) - len(self._mirrors)
        self._build([scalar.fields[0].basis] * count, shape, [scalar] * count)


class MixedSpace(FunctionSpace):
    """The product of spaces on one mesh. Its functions are vectors of all the parts' components."""

    def __init__(self, *spaces: FunctionSpace) -> None:
        if len(spaces) == 1 and isinstance(spaces[0], list | tuple):
            spaces = tuple(spaces[0])
        if len(spaces) < 2 or not all(isinstance(space, FunctionSpace) for space in spaces):
            raise InputTypeError("MixedSpace takes two or more function spaces: MixedSpace(V, Q).")
        if any(space.mesh is not spaces[0].mesh for space in spaces):
            raise SpaceError("The parts of a MixedSpace must be built on the same mesh.")
        bases = [field.basis for space in spaces for field in space.fields]
        starts = zip(accumulate((space.width for space in spaces), initial=0), spaces, strict=False)
        if mirrors := {k + image: k + source for k, space in starts for image, source in space._mirrors.items()}:
            self._mirrors = mirrors
        self._build(bases, (sum(space.width for space in spaces),), spaces)

    def _label(self) -> str:
        return " × ".join(f"({part._label()})" for part in self._parts)


def require_space(space: object, user: str) -> FunctionSpace:
    if not isinstance(space, FunctionSpace):
        raise InputTypeError(f"{user} needs a FunctionSpace there, not {space!r}.")
    return space
