"""A file of time steps that can be opened at any moment."""

from __future__ import annotations

from bisect import bisect_left
from contextlib import suppress
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femlite.errors import InputError, InputTypeError, warn
from femlite.forms import Constant
from femlite.io.writing.files import FileAccessError, FileHeldError, as_path, replace_text
from femlite.mesh import Mesh

if TYPE_CHECKING:
    from femlite.io.writing.dataset import Grid


class TimeSeries:
    """Time steps for ParaView, listed in a .pvd or an .xdmf file and kept in a folder beside it.

    The list is complete after every `write`, so a run can be watched, and loses nothing if it is killed. With
    `append`, an existing series goes on: its steps before the first new one are kept.
    """

    def __init__(self, path: str | PathLike[str], *, append: bool = False) -> None:
        self.path = as_path(path, "TimeSeries", (".pvd", ".xdmf")).absolute()
        self._is_pvd = self.path.suffix.lower() == ".pvd"
        self._times: list[float] = []
        self._entries: list[str] = []  # the XML of each step
        self._grid: Grid | None = None  # that of the last step written
        self._grid_file = ""
        self._stand_in: Path | None = None  # the whole list, while another program holds the file
        if append and self.path.exists():
            self._read_list()

    def __enter__(self) -> TimeSeries:
        return self

    def __exit__(self, *error: object) -> None:
        """No file stays open between steps, so there is none to close."""

    def write(self, u: Any, time: float | Constant, *, mesh: Mesh | None = None, **named: Any) -> None:
        """Add a step. `u` is a Function, an expression, or a list or dictionary of them; keywords add more."""
        from femlite.io.writing import vtu, xdmf
        from femlite.io.writing.dataset import make_dataset

        if isinstance(time, bool) or not isinstance(time, Real | Constant):
            raise InputTypeError(f"A step is written as series.write(u, time), with a number second, not {time!r}.")
        time = float(time)
        if not np.isfinite(time):
            raise InputError(f"The time of a step must be finite, not {time}.")
        if self._grid is not None and time <= self._times[-1]:
            raise InputError(
                f"The time {time!r} does not come after the last one, {self._times[-1]!r}. To write several fields "
                "at one time, pass them together: series.write([u, p], time)."
            )
        dataset = make_dataset(u, named, mesh, reuse=self._grid)
        step = self._first_step(time) if self._grid is None else len(self._times)
        file = self._step_file(step)
        grid_file = self._grid_file if dataset.grid is self._grid else file
        entry = vtu.collection_entry(file, time) if self._is_pvd else xdmf.describe(dataset, grid_file, file, time)
        if self._grid is None and self.path.exists():  # the old list must not point to a file that is replaced
            self._write_list(self._times[:step], self._entries[:step])
        if self._is_pvd:
            vtu.write_vtu(self.path.parent / file, dataset)
        else:
            xdmf.write_arrays(self.path.parent / file, dataset, with_grid=grid_file == file)
        self._extend_list(time, entry)
        self._grid, self._grid_file = dataset.grid, grid_file

    def _first_step(self, time: float) -> int:
        """After a restart, a time that differs from an old one only by rounding takes its place."""
        rounding = min(1e-12 * abs(time), np.diff(self._times).min(initial=np.inf) / 100)
        return bisect_left(self._times, time - rounding)

    def _extend_list(self, time: float, entry: str) -> None:
        times, entries, stale = [*self._times, time], [*self._entries, entry], self._stand_in
        try:
            self._write_list(times, entries)
            self._stand_in = None
        except FileHeldError as error:  # a viewer must not end a long run
            self._times, self._entries, self._stand_in = times, entries, error.kept
            warn(f"{error} The next step tries again.")
        if stale is not None:
            with suppress(OSError):
                stale.unlink()

    def _step_file(self, step: int) -> str:
        from femlite.io.writing import xdmf

        return f"{xdmf.referable(self.path.stem)}_steps/{step:06d}.{'vtu' if self._is_pvd else 'h5'}"

    def _write_list(self, times: list[float], entries: list[str]) -> None:
        from femlite.io.writing import vtu, xdmf

        replace_text(self.path, (vtu if self._is_pvd else xdmf).collection("\n".join(entries)))
        self._times, self._entries = times, entries

    def _read_list(self) -> None:
        from xml.etree import ElementTree

        try:
            (steps,) = ElementTree.parse(self.path).findall("Collection" if self._is_pvd else "Domain/Grid")
            for index, step in enumerate(steps):
                words = {word for part in step.iter() for word in (part.get("file"), (part.text or "").split(":")[0])}
                if self._step_file(index) not in words:
                    raise ValueError("a step is kept elsewhere")
                self._times.append(float(step.attrib["timestep"] if self._is_pvd else step[0].attrib["Value"]))
                self._entries.append(ElementTree.tostring(step).decode().strip())
        except OSError as error:
            raise FileAccessError(f"Cannot read {self.path}: {error.strerror}.") from error
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise InputError(
                f"Cannot append to {self.path}: it is not a series that TimeSeries wrote under this name. "
                "Choose another name, or leave append out to replace it."
            ) from error
