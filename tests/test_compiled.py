"""Compiled code is kept, and never outlives the source that it came from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import substock

KERNEL = """
from substock.compiled import compiled
from substock.constant import BLOCK

@compiled()
def block():
    return BLOCK
"""
USE = "from substock.kernel import block; print(block(), len(block.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "substock").mkdir()
    shutil.copy(Path(substock.__file__).with_name("compiled.py"), folder)
    for name, text in {"__init__": "", "kernel": KERNEL, "constant": "BLOCK = 1"}.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    return folder


def run(package, **settings):
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | settings
    words = [sys.executable, "-B", "-c", USE]
    return subprocess.check_output(words, cwd=package.parent, env=environment, text=True).split()


def test_the_cache_follows_a_constant_in_another_file(package):
    assert [run(package), run(package)] == [["1", "0"], ["1", "1"]]
    (package / "constant.py").write_text("BLOCK = 2", encoding="utf-8")
    assert run(package) == ["2", "0"]


def test_the_library_works_where_no_cache_can_be_written(package):
    (blocked := package / "__pycache__").touch()  # a file, so that even root makes no folder in it
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked))
    assert run(package, **places) == ["1", "0"]
