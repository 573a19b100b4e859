"""The grid cases in py-pde. Its stepper is compiled before the clock starts."""

import numpy as np
import pde

VERSION = pde.__version__


def grid_heat(data, clock, dt, until, dim=2, cells=512, waves=8):
    grid = pde.CartesianGrid([(0, 1)] * dim, cells)
    start = np.sin(waves * np.pi * grid.cell_coords).prod(axis=-1)
    state = pde.ScalarField(grid, start.copy())
    stepper = pde.solvers.EulerSolver(pde.DiffusionPDE(bc={"value": 0}), backend="numba").make_stepper(state, dt)
    stepper(state.copy(), 0.0, dt)
    with clock:
        reached = stepper(state, 0.0, until)
    return np.abs(state.data - np.exp(-dim * (waves * np.pi) ** 2 * reached) * start).max()
