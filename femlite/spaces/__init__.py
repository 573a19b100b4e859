"""Function spaces, Functions, quadrature, and the families behind one protocol."""

from femlite.spaces.function import Function, interpolate
from femlite.spaces.space import FunctionSpace, MixedSpace, VectorFunctionSpace

__all__ = ["Function", "FunctionSpace", "MixedSpace", "VectorFunctionSpace", "interpolate"]
