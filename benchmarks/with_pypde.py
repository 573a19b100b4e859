"""The grid case in py-pde. Its stepper is compiled before the clock starts."""

import numpy as np
import pde

VERSION = pde.__version__


def grid_heat(data, clock, dt, until):
    grid = pde.CartesianGrid([(0, 1), (0, 1)], 512)
    x, y = np.moveaxis(grid.cell_coords, -1, 0)
    start = np.sin(8 * np.pi * x) * np.sin(8 * np.pi * y)
    state = pde.ScalarField(grid, start.copy())
    stepper = pde.solvers.EulerSolver(pde.DiffusionPDE(bc={"value": 0}), backend="numba").make_stepper(state, dt)
    stepper(state.copy(), 0.0, dt)
    with clock:
        reached = stepper(state, 0.0, until)
    return np.abs(state.data - np.exp(-128 * np.pi**2 * reached) * start).max()
