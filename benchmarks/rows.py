"""What is measured: each row's case, mesh and target, and the configurations in which the peers are tried."""

from typing import NamedTuple


class Row(NamedTuple):
    title: str
    case: str
    vertices: int | None
    settings: dict  # for every program
    peers: dict  # program -> the configurations to try, of which the quickest counts
    target: float  # the quickest peer's time over femlite's
    own: dict | None = None  # settings for femlite alone
    tolerance: float | None = 1e-6  # between the answers; None if they are errors, and femlite's must be no larger


def methods(*names):
    return [{"method": name} for name in names]


PLAIN = {"skfem": [{}], "ngsolve": [{}], "dolfinx": [{}]}
POISSON = {
    "skfem": methods("Ruge-Stuben", "aggregation"),
    "ngsolve": methods("sparsecholesky", "h1amg"),
    "dolfinx": methods("hypre"),
}
LARGE = {program: configurations[:1] for program, configurations in POISSON.items()}  # the others are slower still
EXPLICIT = {"dt": 0.24 / 512**2}
GRID = {"pypde": [EXPLICIT]}
EXPLICIT_3D = {"dt": 0.16 / 128**2}
# A repeat finds the memory of a small run still mapped, but not that of a large one. So both sizes start cold.
ONCE = {"degree": 1, "repeats": 1}

ROWS = {
    "poisson-p1": Row("Poisson P1, 100,000 unknowns", "poisson", 100_000, {"degree": 1}, POISSON, 2),
    "poisson-p1-large": Row("Poisson P1, 1 million", "poisson", 1_000_000, {"degree": 1}, LARGE, 2),
    "poisson-p2": Row("Poisson P2, 100,000", "poisson", 25_000, {"degree": 2}, POISSON, 2),
    "poisson-p2-large": Row("Poisson P2, 1 million", "poisson", 250_000, {"degree": 2}, LARGE, 2),
    "first-p1": Row("first assembly, P1, 250,000", "first_assembly", 250_000, {"degree": 1}, PLAIN, 1),
    "first-p2": Row("first assembly, P2, 400,000", "first_assembly", 100_000, {"degree": 2}, PLAIN, 1),
    **{
        f"again-p{degree}-{kind.lower()}": Row(
            f"reassembly, P{degree}, a {kind}",
            "reassembly",
            vertices,
            {"degree": degree, "field": kind == "Function"},
            PLAIN,
            2,
        )
        for degree, vertices in ((1, 250_000), (2, 100_000))
        for kind in ("Constant", "Function")
    },
    "heat": Row(
        "heat, 200 steps, P1, 100,000", "heat", 100_000, {}, PLAIN | {"dolfinx": methods("MUMPS", "Cholesky")}, 1
    ),
    "elasticity": Row(
        "elasticity P2, 200,000", "elasticity", 25_000, {}, PLAIN | {"dolfinx": methods("MUMPS", "hypre")}, 1
    ),
    "nonlinear": Row(
        "nonlinear diffusion P2, 200,000", "nonlinear", 50_000, {}, PLAIN | {"skfem": methods("Ruge-Stuben")}, 1
    ),
    "stokes": Row("Stokes, Taylor–Hood, 200,000", "stokes", 22_000, {}, PLAIN, 1, tolerance=1e-5),
    "eigenvalues": Row("ten eigenvalues, P2, 200,000", "eigenvalues", 50_000, {}, PLAIN, 1),
    "explicit": Row(
        "FD heat 512 × 512, explicit",
        "grid_heat",
        None,
        {"until": 1e-3},
        GRID,
        1,
        EXPLICIT | {"scheme": "ForwardEuler"},
        None,
    ),
    "adi": Row(
        "FD heat 512 × 512, ADI", "grid_heat", None, {"until": 1e-3}, GRID, 1, {"scheme": "ADI", "dt": 5e-5}, None
    ),
    "fourier": Row("Fourier Poisson, 1029 × 1029", "fourier", None, {}, {"scipy": [{}]}, 1 / 2),
    "explicit-3d": Row(
        "FD heat 128³, explicit",
        "grid_heat",
        None,
        {"until": 5e-3, "dim": 3, "cells": 128, "waves": 2},
        {"pypde": [EXPLICIT_3D]},
        1,
        EXPLICIT_3D | {"scheme": "ForwardEuler"},
        None,
    ),
    "fourier-3d": Row("Fourier Poisson, 255³", "fourier", None, {"dim": 3, "points": 255}, {"scipy": [{}]}, 1 / 2),
    "script": Row(
        "a whole small script", "script", None, {}, {"script": [{"library": "skfem"}]}, 1, {"library": "femlite"}
    ),
    "steps": Row("10,000 steps on 100 cells", "small_steps", None, {}, {"scipy": [{}]}, 1 / 3),
    "scale-small": Row("Poisson P1, 500,000", "poisson", 500_000, ONCE, {}, 0),
    "scale-large": Row("Poisson P1, 5 million", "poisson", 5_000_000, ONCE, {}, 0),
}
