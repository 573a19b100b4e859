"""Measure femlite beside its peers and print the table: python benchmarks/run.py [ROW ...].

The rows are named in rows.py. DOLFINx runs under the Python in $SYSTEM_PYTHON, by default Debian's own.
"""

import json
import os
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
from rows import ROWS

from meshes import lshape

WORKER = str(Path(__file__).with_name("worker.py"))
SYSTEM_PYTHON = os.environ.get("SYSTEM_PYTHON", "/usr/bin/python3")
ROUNDS = 5
COLUMNS = {"skfem": "scikit-fem", "ngsolve": "NGSolve", "dolfinx": "DOLFINx"}
OTHERS = {"pypde": "py-pde", "scipy": "scipy", "script": "scikit-fem"}
MPI_AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_btl": "self,vader"}


def launchers(program):
    """(label, command, environment) for each way to start a program."""
    if program != "dolfinx":
        return [("", [sys.executable], {})]
    environment, cores = MPI_AS_ROOT | {"OMP_NUM_THREADS": "1"}, str(os.cpu_count())
    ways = [("1 rank", [SYSTEM_PYTHON]), (f"{cores} ranks", ["mpiexec", "--oversubscribe", "-n", cores, SYSTEM_PYTHON])]
    return [(label, command, environment) for label, command in ways if shutil.which(command[0])]


def attempt(program, row, way):
    """The result of one process, or None if the program is not installed."""
    (label, command, environment), configuration = way
    meshes = {"mesh": row.vertices and str(lshape(row.vertices)), "tiny": row.vertices and str(lshape(500))}
    arguments = [WORKER, program, row.case, json.dumps(meshes | row.settings | configuration)]
    done = subprocess.run(command + arguments, env=os.environ | environment, capture_output=True, text=True)
    lines = [line for line in done.stdout.splitlines() if line.startswith("RESULT")]
    if not lines:
        sys.exit(f"{program} failed on {row.title}:\n{done.stderr[-3000:]}")
    result = json.loads(lines[0].removeprefix("RESULT "))
    if "missing" in result:
        return None
    result |= {"program": program, "way": way, "setting": ", ".join(filter(None, [configuration.get("method"), label]))}
    print(f"  {row.title}: {program} {cell(result)}", file=sys.stderr)
    return result


def quickest(results):
    return min(filter(None, results), key=lambda result: result["seconds"], default=None)


def measure(program, row, configurations):
    return quickest(attempt(program, row, way) for way in product(launchers(program), configurations))


def contest(row):
    """femlite's result and each peer's. Femlite and the peers that could be quickest take turns in more processes."""
    ours = measure("script" if row.case == "script" else "femlite", row, [row.own or {}])
    peers = {program: measure(program, row, configurations) for program, configurations in row.peers.items()}
    best = quickest(peers.values())
    close = [result for result in peers.values() if result and result["seconds"] < 1.5 * best["seconds"]]
    for _ in range(ROUNDS - 1):
        for result in [ours, *close]:
            result |= quickest([result, attempt(result["program"], row, result["way"])])
    return ours, peers


def check(row, ours, program, theirs):
    mine, other = ours["answer"], theirs["answer"]
    if not (mine <= 1.02 * other if row.tolerance is None else abs(mine - other) <= row.tolerance * abs(other)):
        sys.exit(f"The answers differ on {row.title}: femlite has {mine} and {program} has {other}.")


def cell(result):
    return (
        "missing"
        if result is None
        else f"{result['seconds']:.3g}" + (f" ({result['setting']})" if result["setting"] else "")
    )


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"No row named {', '.join(unknown)}. The rows are {', '.join(ROWS)}.")
    lines, notes, versions = [], [], {}
    for row in (ROWS[name] for name in names or ROWS):
        ours, peers = contest(row)
        found = {program: result for program, result in peers.items() if result}
        for program, result in found.items():
            check(row, ours, program, result)
            versions["Python" if program == "script" else (COLUMNS | OTHERS)[program]] = result["version"]
        if not peers:
            unknowns = len(np.load(lshape(row.vertices))["points"])
            notes.append(f"{row.title}: {cell(ours)} s, peak memory {ours['peak'] / unknowns:.0f} bytes an unknown")
            continue
        ratio = min((result["seconds"] for result in found.values()), default=np.nan) / ours["seconds"]
        columns = [cell(peers[program]) if program in peers else "" for program in COLUMNS]
        other = " ".join(f"{cell(peers[program])} ({name})" for program, name in OTHERS.items() if program in peers)
        verdict = f"{ratio:.2f}" if ratio >= row.target else f"**{ratio:.2f}**" if found else ""
        lines.append([row.title, cell(ours), *columns, other, verdict, f"{row.target:.2g}"])
    head = ["seconds", "femlite", *COLUMNS.values(), "other", "quickest peer / femlite", "target"]
    for line in (head, ["---"] * len(head), *lines):
        print(f"| {' | '.join(line)} |")
    print("", *notes, *(f"{name} {version}" for name, version in versions.items()), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
