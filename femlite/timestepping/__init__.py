"""`TimeIntegrator`, its schemes, and their stability."""

from femlite.timestepping import schemes
from femlite.timestepping.integrator import TimeIntegrator

__all__ = ["TimeIntegrator", "schemes"]
