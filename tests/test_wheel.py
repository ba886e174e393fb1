"""A new user's path: install outside the checkout, then follow the README."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jupytext
import pytest
from chapter_runner import ROOT

pytestmark = pytest.mark.wheel
UV = Path(sys.executable).with_name("uv")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_works_from_a_clean_install(source, tmp_path):
    environment, home = tmp_path / "environment", tmp_path / "home"
    scripts = environment / "bin"

    def run(*command, **variables):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(UV, "build", "--out-dir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    run(UV, "venv", "--python", sys.executable, environment)
    python = ["--python", scripts / "python"]
    run(UV, "pip", "install", *python, "--constraint", ROOT / "constraints.txt", package)
    assert not re.search("jupyter|ipython|dask", run(UV, "pip", "list", *python))

    # Root ignores permissions, so a file in the cache folder's place stands in for read-only.
    [installed] = environment.glob("lib/*/site-packages/substock")
    for module in installed.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    user = {"HOME": str(home), "XDG_CACHE_HOME": str(home / ".cache")}

    run(
        scripts / "python",
        "-m",
        "doctest",
        "-o",
        "NORMALIZE_WHITESPACE",
        ROOT / "README.md",
        **user,
    )
    commands = re.findall(r"^substock (.*)$", (ROOT / "README.md").read_text("utf-8"), re.M)
    for command in commands:
        run(scripts / "substock", *shlex.split(command), **user)
    plan = json.loads(run(scripts / "substock", *shlex.split(commands[1]), "--json", **user))
    assert 0 < plan["expected_profit"] <= plan["upper_bound"]
    assert list(home.rglob("*.nbi"))

    # Pages that read the ledgers, the data sets and the benchmarks find them in the package.
    run(UV, "pip", "install", *python, "--constraint", ROOT / "constraints.txt", "ipython", "sympy")
    for page in ("index", "docs/benchmarks", "chapters/hotel"):
        jupytext.write(jupytext.read(ROOT / f"{page}.md"), tmp_path / "page.py")
        run(scripts / "python", "page.py", MPLBACKEND="agg", **user)
