import os
import subprocess
import sys

import pytest
from mesh_samples import ENTITIES, gmsh, put
from support import ROOT

from femlite.__main__ import main


def test_info_lists_the_parts_on_a_terminal_without_accents(tmp_path):
    command = [sys.executable, "-m", "femlite", "info", str(put(tmp_path, {"m.msh": gmsh("4.1")}))]
    result = subprocess.run(command, capture_output=True, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"4 triangles and 6 points" in result.stdout and b"curve 'interface' (3): 1 edge" in result.stdout


def test_plot_and_warning(tmp_path, capsys):
    path = put(tmp_path, {"m.msh": gmsh("2.2", entities=[(*entity[:3], []) for entity in ENTITIES])})
    assert main(["info", str(path), "--plot", str(tmp_path / "m.png")]) == 0
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().err.startswith("femlite: warning: ")


@pytest.mark.parametrize("arguments", [["none.msh"], ["cut.msh"], ["m.msh", "--plot", "m.nothing"]])
def test_bad_input_gives_one_message(arguments, tmp_path, monkeypatch, capsys):
    put(tmp_path, {"m.msh": gmsh("4.1"), "cut.msh": gmsh("4.1")[:-30]})
    monkeypatch.chdir(tmp_path)
    assert main(["info", *arguments]) == 1
    message = capsys.readouterr().err
    assert message.startswith("femlite: error: ") and arguments[-1] in message


def test_no_command(capsys):
    with pytest.raises(SystemExit) as stop:
        main([])
    assert stop.value.code == 2 and "usage: femlite" in capsys.readouterr().err
