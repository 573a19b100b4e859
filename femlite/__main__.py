"""The command line: `femlite info FILE [--plot out.png]`."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import TextIO

import femlite


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 for a file that cannot be used, and 2 for wrong arguments."""
    parser = argparse.ArgumentParser(prog="femlite", description=femlite.__doc__)
    parser.add_argument("--version", action="version", version=f"femlite {femlite.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "show what a mesh file holds: its sizes, its smallest angle and its named parts"
    info = commands.add_parser("info", help=summary, description=summary)
    info.add_argument("file", metavar="FILE", help="a mesh in any format that read_mesh reads")
    info.add_argument("--plot", metavar="PICTURE", help="also draw the mesh with its parts, to a .png, .pdf or .svg")
    options = parser.parse_args(arguments)

    with warnings.catch_warnings():
        warnings.simplefilter("always", femlite.FemliteWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"femlite: warning: {message}", sys.stderr)
        try:
            mesh = femlite.read_mesh(options.file)
            _say(f"{options.file}: {mesh}", sys.stdout)
            if options.plot is not None:
                _draw(mesh, options.plot)
        except (femlite.FemliteError, OSError) as error:
            _say(f"femlite: error: {error}", sys.stderr)
            return 1
    return 0


def _draw(mesh: femlite.Mesh, path: str) -> None:
    import matplotlib

    matplotlib.use("Agg")  # no window, so it works over ssh
    if mesh.space_dim < 3:
        femlite.plot(mesh, path=path)
        return
    from matplotlib.figure import Figure

    # One view would hide half of the named parts, so a second one looks from the opposite side.
    front, back = Figure((11, 4.8), layout="compressed").subplots(1, 2, subplot_kw={"projection": "3d"})
    back.view_init(-30, 120)
    if legend := femlite.plot(mesh, front).get_legend():
        legend.remove()
    femlite.plot(mesh, back, path=path)


def _say(text: str, stream: TextIO) -> None:
    """Print, with escapes for any characters that the terminal lacks."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


if __name__ == "__main__":
    sys.exit(main())
