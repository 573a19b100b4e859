"""Function spaces, Functions, and the families behind one protocol."""

from femlite.spaces import displacement  # noqa: F401
from femlite.spaces.function import Function, interpolate
from femlite.spaces.space import FunctionSpace, MixedSpace, TensorFunctionSpace, VectorFunctionSpace

__all__ = ["Function", "FunctionSpace", "MixedSpace", "TensorFunctionSpace", "VectorFunctionSpace", "interpolate"]
