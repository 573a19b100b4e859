"""Integrals over where the parts of a space live."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from femlite.forms import FacetNormal, Form, as_vector, dot, dx, grad, inner, outer
from femlite.forms.expr import Expr
from femlite.spaces.field import Field
from femlite.spaces.space import FunctionSpace

if TYPE_CHECKING:
    from femlite.spaces.supports.support import Support


def integral_on(field: Field, integrand: Expr) -> Form:
    """Over where the field lives."""
    return integrand * dx if field.basis.support is None else field.basis.support.integral(integrand)


def product_on(
    space: FunctionSpace, first: Expr, second: Expr, derivative: Callable[[Expr], Expr] | None = None
) -> Form:
    """∫ first·second for two expressions of the space's shape, each component over its support.

    With a `derivative`, it is the product of those. On facets, `grad` stands for its tangential part.
    """
    groups: dict[object, tuple[Support | None, list[tuple[int, ...]]]] = {}
    for index, field in zip(np.ndindex(space.shape), space.by_component, strict=True):
        groups.setdefault(field.basis.support and field.basis.support.key, (field.basis.support, []))[1].append(index)
    forms = []
    for support, indices in groups.values():
        pair = [f if len(groups) == 1 else as_vector([f[index] for index in indices]) for f in (first, second)]
        if support is not None:
            pair = [Expr(np.vectorize(support.facing, [object])(f.graphs), f._text, f) for f in pair]
        if derivative is not None:
            pair = [derivative(f) for f in pair]
        if derivative is grad and support is not None and not support.is_region:
            normal = FacetNormal(space.mesh)
            pair = [f - dot(f, outer(normal, normal)) for f in pair]
        forms.append(inner(*pair) * dx(domain=space.mesh) if support is None else support.integral(inner(*pair)))
    return sum(forms[1:], forms[0])
