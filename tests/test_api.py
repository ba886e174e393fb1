"""What the package offers, and that it goes on offering it."""

import inspect
import re
import subprocess
import sys
from importlib import import_module

import pytest
from chapter_runner import ROOT
from public_names import DOCUMENTED, arguments, members, offered, recorded

PUBLIC = [(module, name) for module in DOCUMENTED for name in import_module(module).__all__]


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_every_public_function_and_class_has_an_example(module, name):
    offered = getattr(import_module(module), name)
    assert not callable(offered) or ">>>" in inspect.getdoc(offered)


def test_chapters_import_only_public_names():
    for page in (ROOT / "chapters").rglob("*.md"):
        found = re.findall(
            r"^from (substock\S*) import (\([^)]*\)|.*)", page.read_text("utf-8"), re.M
        )
        for module, names in found:
            for name in re.findall(r"(\w+)(?: as \w+)?", names):
                assert (module, name) in PUBLIC or f"{module}.{name}" in DOCUMENTED, page


def test_every_recorded_name_still_takes_its_arguments():
    for place, old in recorded().items():
        module, name, *member = re.split(r":|\.(?!.*:)", place)
        thing = getattr(import_module(module), name)
        if member:
            assert member[0] in members(thing), place
            thing = getattr(thing, member[0], None)
        new, by_position = arguments(thing), old[: old.index("*")] if "*" in old else old
        by_position = [word.split("=")[0] for word in by_position if not word.startswith("**")]
        assert [word.split("=")[0] for word in new[: len(by_position)]] == by_position, place
        # A required argument may gain a default; a default stays; a further argument needs one.
        assert set(old) - {"*"} <= {*new, *(word.split("=")[0] for word in new)}, place
        assert not old or all("=" in word or "*" in word or word in old for word in new), place


def test_every_public_name_is_recorded():
    assert set(offered()) <= set(recorded()), "run python tests/public_names.py"


LINES_LOADED = """
import inspect, sys, substock
rooms = {"product": ["suite", "double"], "cost": [60, 50], "price": [200, 120]}
substock.solve(substock.Problem.downward(rooms), {"suite": [2, 6], "double": [30, 24]})
own = [module for name, module in list(sys.modules.items()) if name.startswith("substock")]
print(sum(inspect.getsource(module).count("\\n") for module in own))
"""


def test_a_plain_solve_loads_a_small_part_of_the_package():
    assert int(subprocess.check_output([sys.executable, "-c", LINES_LOADED])) <= 4200
