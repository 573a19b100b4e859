"""What the bases that do not fill their mesh have in common."""

from __future__ import annotations

from collections.abc import Sequence

from femlite.forms.lowering import Integral
from femlite.spaces.basis import Basis, Integrator
from femlite.spaces.families import make_basis
from femlite.spaces.field import Field


class PartialBasis(Basis):
    """Its trial and test functions are integrated through other bases, by `assembly/supports.py`."""

    precedence = -1
    smoothness = -1

    def integrator(self, integrals: Sequence[Integral], tests: Sequence[Field], trials: Sequence[Field]) -> Integrator:
        assert not tests and not trials
        return make_basis(self.mesh, "P", 1).integrator(integrals, (), ())
