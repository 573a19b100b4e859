"""Whether this process is one of several MPI ranks that run the same script. It is told without loading MPI."""

from __future__ import annotations

import os
from importlib.util import find_spec

_INDEPENDENT = "FEMLITE_INDEPENDENT"

_joined = False


def in_step() -> bool:
    """Whether other ranks run this script too, so that output is a joint act."""
    return _joined


def join() -> None:
    """From now on, write files once, and take the other ranks along if this one fails."""
    from femlite.parallel.ending import guard

    global _joined
    if not _joined:
        _joined = True
        guard()
        os.environ[_INDEPENDENT] = "1"  # a child process inherits the launcher's variables, but is no rank
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=_leave)


def _leave() -> None:
    global _joined
    _joined = False


def _launched_ranks() -> int:
    """How many ranks Open MPI, MPICH or Slurm has started, unless they are to ignore each other."""
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", *(["SLURM_STEP_NUM_TASKS"] if "PMIX_RANK" in os.environ else [])]
    sizes = [int(size) for name in names if (size := os.environ.get(name, "")).isdigit()]
    return sizes[0] if sizes and os.environ.get(_INDEPENDENT, "0") in ("", "0") else 1


LAUNCHED = _launched_ranks()


def join_if_launched() -> None:
    if LAUNCHED > 1 and find_spec("mpi4py") and find_spec("petsc4py"):
        join()
