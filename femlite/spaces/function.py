"""Functions in a space, and interpolation into one."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from femlite.errors import FormError, InputError, InputTypeError, SpaceError
from femlite.forms.callables import as_data
from femlite.forms.expr import Expr
from femlite.forms.graph.evaluation import Evaluator
from femlite.forms.graph.nodes import Leaf
from femlite.forms.symbols import Member
from femlite.forms.visitors import visiting
from femlite.mesh.copying import copy_on_mesh
from femlite.mesh.points import outside_error, points_within
from femlite.spaces.basis import Scratch
from femlite.spaces.rows import as_rows
from femlite.spaces.sampling import sampler
from femlite.spaces.space import FunctionSpace, require_space
from femlite.support.arrays import Array, Values, is_finite, number_array, real_array


class Function(Member):
    """Σ values_i φ_i: a solution, or data for a form. It starts at zero unless `values` are given.

    Those of "P" 1 and "FD" follow `mesh.points`, and those of "DG" 0 follow `mesh.cells`. For a vector, give one row
    of components for each; `values` then holds one component after the other.

    >>> from femlite import FunctionSpace, UnitIntervalMesh
    >>> u = Function(FunctionSpace(UnitIntervalMesh(2), "P", 1), [0, 1, 4])
    >>> u(0.75)
    2.5
    """

    is_fixed = False
    _whole: tuple[Function, int] | None = None  # for a part from `split`, with where it starts there

    def __init__(
        self, space: FunctionSpace, values: Any = None, *, name: str = "u", dtype: DTypeLike | None = None
    ) -> None:
        super().__init__(space, name)
        if dtype is None:
            dtype = complex if np.iscomplexobj(values) else float
        if np.dtype(dtype) not in (np.float64, np.complex128):
            raise InputTypeError(f"The dtype of a Function is float or complex, not {dtype!r}.")
        self._values = np.zeros(space.dim, dtype)
        if values is not None:
            self.values = values

    @staticmethod
    def _adopting(space: FunctionSpace, values: Array) -> Function:
        """`Function(space, values)` without the copy, for an array that nothing else holds."""
        u = Function(space, dtype=complex if np.iscomplexobj(values) else float)
        if (
            values.shape == (space.dim,)
            and values.dtype == u._values.dtype
            and values.flags.carray
            and is_finite(values)
        ):
            u._values = values
        else:
            u.values = values
        return u

    @property
    def values(self) -> Array:
        """The coefficients. The array is the Function's for life: assigning to `values` copies into it."""
        return self._values

    @values.setter
    def values(self, values: Any) -> None:
        array = number_array(values, "The values of a Function")
        if array.shape not in ((), self._values.shape):
            array = as_rows(array, self.space).T.ravel()
        if array.dtype.kind == "c" and self._values.dtype.kind != "c":
            raise InputTypeError(
                f"The real Function {self} cannot hold complex values. Make it with Function(V, dtype=complex), "
                "or take real(...) of the data."
            )
        if not is_finite(array):
            raise InputError(f"The new values of {self} hold NaN or infinity, so it keeps its old ones.")
        self._values[:] = array

    def assign(self, other: Any) -> None:
        """Take the values of a Function, or interpolate a number, an expression or a Python function."""
        same = isinstance(other, Function) and other.space == self.space
        self.values = (other if same else interpolate(other, self.space)).values

    def copy(self) -> Function:
        """An independent Function with the same values."""
        return Function(self.space, self._values, name=self.name)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, object]) -> Function:
        return copy_on_mesh(self, self.space.mesh, memo)

    def __getstate__(self) -> dict[str, object]:
        """A part from `split` travels with the whole, whose values it goes on sharing."""
        return vars(self) | ({} if self._whole is None else {"_values": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_mesh" in state:  # the first release numbered all unknowns in the local order
            self._values = self.space.from_local(self._values)
        if self._whole is None:
            self._values = np.require(self._values, requirements=["O", "W"])  # joblib hands over read-only maps
        else:
            self._share(*self._whole)

    def _share(self, whole: Function, start: int) -> None:
        self._whole, self._values = (whole, start), whole._values[start : start + self.space.dim]

    def split(self) -> tuple[Function, ...]:
        """The parts on a mixed or vector space, as Functions that share this one's values."""
        if not self.shape:
            raise SpaceError(f"{self} is a scalar, so it has no parts to split into.")
        parts, start = [], 0
        for index, space in enumerate(self.space.subspaces):
            parts.append(Function(space, name=f"{self.name}{index}"))
            parts[-1]._share(self, start)
            start += space.dim
        return tuple(parts)

    def vertex_values(self) -> Array:
        """One value, or one row of components, for each of `mesh.points`; NaN at a point that no cell uses."""
        mesh = self.space.mesh
        count = len(mesh.points) if mesh.raster is None else mesh.raster.point_count
        result = np.full((count, self.space.width), np.nan, self._values.dtype)
        for basis, _, unknowns, components in self.space.fields:
            for part, component in enumerate(components):
                basis.at_points(self._values[unknowns], part, result[:, component])
        return self.space.mirrored(result).reshape(-1, *self.shape)

    def fourier_coefficients(self) -> Array:
        """The complex û of a Function in a Fourier space: u = Σ û[k] exp(2πikx/L), for k from −N to N.

        Index it with the wave number itself, negative or not; on a box û[kx, ky, kz]. Components come last.

        >>> from femlite import FunctionSpace, IntervalMesh
        >>> u = interpolate(lambda x: 6 * np.cos(2 * x[0]), FunctionSpace(IntervalMesh(1, 0, 2 * np.pi), "Fourier", 3))
        >>> round(float(u.fourier_coefficients()[-2].real), 12)
        3.0
        """
        parts = [field.basis.fourier_coefficients(self._values[field.unknowns]) for field in self.space.fields]
        if self.space.basis is None:
            raise SpaceError(f"The parts of {self} have different degrees. Ask each part of {self}.split().")
        return np.stack(parts, axis=-1).reshape(*parts[0].shape, *self.shape)

    def __call__(self, *coordinates: object, fill: float | None = None) -> Any:
        """The value at u(x), u(x, y) or u((x, y)). Arrays of coordinates give an array, with components last.

        A point outside the mesh is an error unless `fill` is given. `u("+")` restricts, as for any expression.
        """
        if any(isinstance(item, str | Expr) for item in coordinates):
            return super().__call__(*coordinates)
        mesh = self.space.mesh
        axes = [real_array(axis, "Coordinates") for axis in coordinates]
        if len(axes) == 1 and mesh.dim > 1 and axes[0].shape == (mesh.space_dim,):
            axes = list(axes[0])
        try:
            x = np.array(np.broadcast_arrays(*axes))
        except ValueError:
            x = np.zeros(0)
        if len(x) != mesh.space_dim:
            raise InputError(
                f"A Function on this mesh takes {mesh.space_dim} coordinates, as numbers or as arrays of one shape. "
                "For an array with one point a row, write u(*points.T)."
            )
        shape, x = x.shape[1:], x.reshape(len(x), -1)
        points, inside = points_within(mesh, x)
        if fill is None and not inside.all():
            raise outside_error(mesh, x[:, ~inside])
        at = Evaluator(points)
        result = np.full((len(inside), self.space.width), 0 if fill is None else fill, self._values.dtype)
        for component, node in enumerate(self.graphs.flat):
            result[inside, component] = at.finite(node)
        return result.reshape(shape + self.shape) if shape or self.shape else result.item()

    def values_of(self, leaf: Leaf, at: Evaluator) -> Values:
        if leaf.rate:
            raise FormError(f"Dt({self}) has no value of its own. A form with Dt goes to a TimeIntegrator.")
        at, (basis, number, unknowns, components) = at.on(self.space.mesh), self.space.field_of(leaf.component)
        if (self, number) not in at.memo:
            at.memo[self, number] = Scratch()
        part = components.index(leaf.component)
        return basis.evaluate(self._values[unknowns], leaf.derivatives, at, at.memo[self, number], part)

    def __float__(self) -> float:
        """The value of a Function of the family "R"."""
        if not self.shape and self.space.fields[0].basis.is_global and not self._values[0].imag:
            return float(self._values[0].real)
        return super().__float__()

    def state(self) -> Array:
        return self._values

    def __repr__(self) -> str:
        return f"<Function {self.name} in {repr(self.space)[1:-1]}>"


def interpolate(f: Any, space: FunctionSpace) -> Function:
    """The Function that matches `f` at the space's nodes. `f` is a number, an expression or a Python function of x.

    Where data jump at a node of a continuous space, the node takes their mean.

    `f` can also be an array of the values at those points: for a vector one row of components each, and for a
    scalar on a grid also a table indexed [y, x] or [z, y, x].

    >>> from femlite import FunctionSpace, UnitIntervalMesh
    >>> interpolate(lambda x: x[0] ** 2, FunctionSpace(UnitIntervalMesh(2), "P", 1)).values
    array([0.  , 0.25, 1.  ])
    """
    size, width = require_space(space, "interpolate(f, V)").fields[0].basis.size, space.width
    if isinstance(f, list) and len(f) == size > width:
        f = number_array(f, "The samples")
    if not space.shape and isinstance(f, np.ndarray) and f.ndim:
        values = space.fields[0].basis.from_samples(number_array(f, "The samples"))
        return Function(space, values) if np.may_share_memory(values, f) else Function._adopting(space, values)
    if isinstance(f, np.ndarray) and f.dtype != object and f.ndim and f.size > width:
        columns = as_rows(number_array(f, "The samples"), space).T
        return Function(space, np.concatenate([space.fields[0].basis.from_samples(column) for column in columns]))
    data = as_data(f, space.shape, "The function to interpolate")
    pairs = zip(space.fields, space.graphs_by_field(visiting(data, space.mesh)), strict=True)
    parts = [field.basis.interpolate(sampler(graphs, field.basis)) for field, graphs in pairs]
    return Function(space, np.concatenate(parts))


def ones_in(space: FunctionSpace) -> Function:
    """The Function that is 1 in each field, as far as its basis can form that."""
    return Function(space, np.concatenate([field.basis.constant() for field in space.fields]))
