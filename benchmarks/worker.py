"""Runs one case with one program, in a process of its own: worker.py PROGRAM CASE SETTINGS_AS_JSON.

A case is a function in with_PROGRAM.py. It gets the mesh's arrays and a clock, times its work with `with clock:`,
and returns a number by which the programs are compared. A first call on a tiny mesh takes imports and
compilation out of the timing.
"""

import gc
import json
import os
import resource
import sys
import time
from importlib import import_module

import numpy as np

ENOUGH_SECONDS = 5
MOST_REPEATS = 5


class Clock:
    def __init__(self):
        self.laps = []

    def __enter__(self):
        self._start = time.perf_counter()

    def __exit__(self, *error):
        self.laps.append(time.perf_counter() - self._start)


def main(program, name, settings):
    try:
        module = import_module(f"with_{program}")
    except ModuleNotFoundError as error:
        return {"missing": error.name}
    case, settings = getattr(module, name), json.loads(settings)
    repeats = settings.pop("repeats", MOST_REPEATS)
    tiny, data = (dict(np.load(path)) if path else None for path in (settings.pop("tiny"), settings.pop("mesh")))
    case(tiny, Clock(), **settings)
    clock, started = Clock(), time.perf_counter()
    agree = getattr(module, "agree", bool)  # all ranks of an MPI run must stop together
    for _ in range(repeats):
        gc.collect()
        answer = case(data, clock, **settings)
        if agree(time.perf_counter() - started > ENOUGH_SECONDS):
            break
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": min(clock.laps), "answer": float(answer), "version": module.VERSION, "peak": peak}


if __name__ == "__main__":
    result = json.dumps(main(*sys.argv[1:]))
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        print(f"\nRESULT {result}", flush=True)
