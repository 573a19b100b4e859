"""The time schemes. Pass one to a TimeIntegrator as `scheme=`."""

from femlite.timestepping.multistep import BDF2, BackwardEuler, CrankNicolson, ForwardEuler, Leapfrog, Theta
from femlite.timestepping.newmark import Newmark
from femlite.timestepping.runge_kutta import RK4, Heun, RadauIIA, RungeKutta

__all__ = [
    "BDF2",
    "RK4",
    "BackwardEuler",
    "CrankNicolson",
    "ForwardEuler",
    "Heun",
    "Leapfrog",
    "Newmark",
    "RadauIIA",
    "RungeKutta",
    "Theta",
]
