"""Install the committed code as a wheel and from git, and run the first example of the README elsewhere."""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]


def main(folder):
    def run(*arguments):
        python = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        return subprocess.run(
            [python, "-I", *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    venv.create(folder / "env", with_pip=True)
    source = f"git+{ROOT.as_uri()}"
    run("-m", "pip", "wheel", "-q", "--no-deps", "-w", "wheels", source)
    (wheel,) = folder.glob("wheels/*.whl")
    for options in (["--only-binary=:all:", wheel], ["--no-deps", "--force-reinstall", source]):
        run("-m", "pip", "install", "-q", *options)
        package = Path(run("-c", "import femlite; print(femlite.__file__)").strip()).parent
        assert package.is_relative_to(folder) and (package / "py.typed").exists()
        printed = run("-c", EXAMPLE)
        assert abs(float(printed) - 0.21407) < 3e-4, printed  # the limit of scikit-fem and NGSolve on fine meshes
        (folder / "lshape.png").unlink()
        print(f"The example runs when installed from {'a wheel' if options[-1] is wheel else 'git'}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name).resolve())
