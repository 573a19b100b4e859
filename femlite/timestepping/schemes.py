"""The time schemes. Pass one to a TimeIntegrator as `scheme=`."""

from femlite.timestepping.grid.adi import ADI
from femlite.timestepping.grid.staggered import StaggeredLeapfrog
from femlite.timestepping.grid.transport import Box, LaxWendroff, Upwind
from femlite.timestepping.multistep import BDF2, Leapfrog
from femlite.timestepping.newmark import Newmark
from femlite.timestepping.runge_kutta import RK4, Heun, RadauIIA, RungeKutta
from femlite.timestepping.theta import BackwardEuler, CrankNicolson, ForwardEuler, Theta

__all__ = [
    "ADI",
    "BDF2",
    "RK4",
    "BackwardEuler",
    "Box",
    "CrankNicolson",
    "ForwardEuler",
    "Heun",
    "LaxWendroff",
    "Leapfrog",
    "Newmark",
    "RadauIIA",
    "RungeKutta",
    "StaggeredLeapfrog",
    "Theta",
    "Upwind",
]
