"""`animate`: a sequence of fields as a GIF."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from femlite.errors import InputError, InputTypeError
from femlite.forms import Constant
from femlite.forms.expr import Expr
from femlite.io.writing.files import as_path, replace_file
from femlite.plotting.figures import Options, explaining, new_axes, widen
from femlite.support.arrays import positive_number, whole_number

if TYPE_CHECKING:
    from femlite.plotting.scenes import Scene

_USAGE = "as in animate(((t, u) for t in stepper.steps(until=1)), 'u.gif')"


def animate(
    frames: Iterable[Any],
    path: str | PathLike[str],
    *,
    fps: float = 15,
    every: int = 1,
    title: str | None = None,
    dpi: float = 100,
    **options: Any,
) -> Path:
    """Write a GIF with one picture for each Function or expression in `frames`, or for each (time, Function).

    Each frame is sampled as it arrives, so a generator may yield one Function that it changes in place. All
    frames share one scale. With `every=n`, the first and then each n-th is kept. The other options are `plot`'s.
    """
    from femlite.plotting.scenes import Scene

    file = as_path(path, "animate(frames, path)", (".gif",))
    fps, dpi, every = positive_number(fps, "fps"), positive_number(dpi, "dpi"), whole_number(every, "every", 1)
    if not 0.01 <= fps <= 50:
        raise InputError(f"A GIF shows from 0.01 to 50 frames a second, not {fps:g}. To speed it up, use every=.")
    if isinstance(frames, Expr) or not isinstance(frames, Iterable):
        raise InputTypeError(f"animate takes a sequence of Functions, {_USAGE}, not {frames!r}.")
    if isinstance(frames, list | tuple) and len(frames) > 1 and len({id(_parts(f)[1]) for f in frames}) == 1:
        raise InputError(
            "Every frame of this list is the same object, which now holds only its last values. "
            f"Collect u.copy(), or pass a generator, {_USAGE}."
        )
    scene, times = Scene.taking(options), []
    for frame in islice(frames, None, None, every):
        time, field = _parts(frame)
        scene.add(field)
        times.append(time)
    if not times:
        raise InputError("animate was given no frames. A generator can be run through only once.")
    with explaining(options if title is None else options | {"title": title}):
        titles = [", ".join(filter(None, [title, text])) for text in _clock(times)]
        replace_file(file, lambda out: _write_gif(out, _render(scene, titles, dpi, options), fps))
    return file


def _parts(frame: Any) -> tuple[float | None, Any]:
    """The time of a frame, if it has one, and its field."""
    time = None
    if isinstance(frame, tuple | list) and len(frame) == 2:
        first, second = frame
        if isinstance(first, Real | Constant) or isinstance(second, Real | Constant):
            time, frame = (float(first), second) if isinstance(first, Real | Constant) else (float(second), first)
    from femlite.io.writing.sampling import is_field

    if not is_field(frame):
        raise InputTypeError(f"A frame is a Function, an expression or a (time, Function), {_USAGE}, not {frame!r}.")
    return time, frame


def _clock(times: list[float | None]) -> list[str]:
    """The times as text, all with as many decimals as it takes to tell them apart."""
    known = np.unique([time for time in times if time is not None])
    step = np.diff(known).min() if len(known) > 1 else np.abs(known).max(initial=0) / 100
    digits = next((n for n in range(7) if np.allclose(known.round(n), known, rtol=0, atol=0.01 * step)), None)
    if digits is None:
        styles = (f".{n}e" for n in range(4, 17))
        style = next(style for style in styles if len({format(time, style) for time in known}) == len(known))
    else:
        style = f".{digits}f"
    return ["" if time is None else f"t = {time:{style}}" for time in times]


def _render(scene: Scene, titles: list[str], dpi: float, options: Options) -> list[Any]:
    """One image a snapshot. The first lays the figure out, and the others replace only what is drawn in it."""
    from PIL import Image, ImageChops

    from femlite.plotting.choice import painter_for

    ax = new_axes(on_screen=False, three_d=scene.three_d)
    ax.figure.set_dpi(dpi)
    painter, images, box = painter_for(scene, options), [], None
    for snapshot, title in zip(scene.snapshots, titles, strict=True):
        for artist in [*ax.collections, *ax.lines, *ax.patches]:
            artist.remove()
        ax.set_prop_cycle(None)
        painter.draw(ax, snapshot)
        ax.set_title(title)
        if ax.get_legend() is not None:
            ax.get_legend().set_loc("upper right")  # the best place would differ from frame to frame
        if box is None:
            widen(ax)
        ax.figure.canvas.draw()
        image = Image.fromarray(np.asarray(ax.figure.canvas.buffer_rgba())).convert("RGB")
        if box is None:
            painter.colorbar = False
            ax.figure.set_layout_engine("none")
            left, top, right, bottom = ImageChops.invert(image).getbbox() or (0, 0, *image.size)
            box = (max(left - 12, 0), max(top - 12, 0), min(right + 12, image.width), min(bottom + 12, image.height))
        images.append(image.crop(box))
    return images


def _write_gif(file: BinaryIO, images: list[Any], fps: float) -> None:
    """All frames take one palette, so that a value keeps its colour."""
    from PIL import Image

    some = np.concatenate([np.asarray(image) for image in images[:: -(-len(images) // 4)]])
    palette = Image.fromarray(some).quantize(256, Image.Quantize.MAXCOVERAGE)
    colors = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colors[colors.min(axis=1) >= 246] = 255  # Pillow would take any of these for the white background
    palette.putpalette(colors.tobytes())
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(file, "GIF", save_all=True, append_images=rest, duration=10 * round(100 / fps), loop=0)
