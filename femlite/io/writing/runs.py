"""The past of a time integration in a restart file: what version 2 of the format adds to a Function."""

from __future__ import annotations

from math import inf, isfinite
from typing import Any

import numpy as np

from femlite.assembly.local import local_values
from femlite.io.writing.archive import Archive
from femlite.io.writing.ordering import Layout
from femlite.spaces import Function
from femlite.support.arrays import Array, is_finite
from femlite.timestepping.control import Gauge
from femlite.timestepping.history import Checkpoint
from femlite.timestepping.pacing import Moment
from femlite.timestepping.schemes.base import State


def describe_run(checkpoint: Checkpoint, u: Function, folder: str, arrays: dict[str, Array]) -> dict[str, Any]:
    """The header's entry. Its arrays are added to `arrays`."""
    layout = Layout(u.space.local())
    now, names = checkpoint.now, (f"{folder}/{index}" for index in range(1000))

    def packed(value: Any, dual: bool = False) -> Any:
        if isinstance(value, np.ndarray):
            name = next(names)
            arrays.update(layout.arrays(name, value, dual) if len(value) == layout.size else {name: value})
            return name
        return [packed(part) for part in value] if isinstance(value, tuple) else value

    run: dict[str, Any] = {"scheme": checkpoint.scheme}
    run |= {"time": now.time, "dt": now.dt, "anchor": now.anchor, "count": now.taken}
    run |= {"rates": packed(now.state.y[1:]), "memory": packed(now.state.memory)}
    residual, lifting = checkpoint.signature
    run |= {"signature": [packed(residual, dual=True), packed(lifting)], "control": None}
    if checkpoint.control is not None and now.gauge is not None:
        tolerance, longest = checkpoint.control
        run["control"] = {"tolerance": tolerance, "max_dt": longest if isfinite(longest) else None}
        run["control"] |= {name: packed(value) for name, value in now.gauge._asdict().items()}
    return run


def read_run(archive: Archive, run: dict[str, Any], u: Function) -> Checkpoint:
    layout = Layout(u.space.local())

    def unpacked(value: Any, dual: bool = False) -> Any:
        if isinstance(value, list):
            return tuple(map(unpacked, value))
        if not isinstance(value, str):
            return None if value is None else number(value)
        stored = archive.array(value, "fc")
        if stored.ndim != 1 or not is_finite(stored):
            raise ValueError(f"the array {value} is no vector of numbers")
        return layout.values(archive, value, stored, dual) if len(stored) == layout.size else stored.copy()

    def number(value: float) -> float:
        if not isfinite(value):
            raise ValueError("a number of its run is not finite")
        return value

    control, gauge = run["control"], None
    if control is not None:
        gauge = Gauge(*(unpacked(control[name]) for name in Gauge._fields))
        control = control["tolerance"], control["max_dt"] or inf
    time, dt, anchor, count = (number(run[name]) for name in ("time", "dt", "anchor", "count"))
    residual, lifting = run["signature"]
    rates, residual, lifting = unpacked(run["rates"]), unpacked(residual, dual=True), unpacked(lifting)
    if dt <= 0 or any(np.shape(vector) != (layout.size,) for vector in (*rates, residual, lifting)):
        raise ValueError("its run does not fit its Function")
    now = Moment(
        time, State((local_values(u).copy(), *rates), unpacked(run["memory"])), dt, anchor, int(count), gauge, True
    )
    return Checkpoint(str(run["scheme"]), control, now, (residual, lifting))
