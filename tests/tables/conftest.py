import warnings

import pytest

from substock import Problem, read_demand
from substock.cli import commands
from substock.cli.reading import read


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Write a file in a fresh working folder."""
    monkeypatch.chdir(tmp_path)

    def write(content, name="in.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def demand(file):
    """Read a history of tea and pie; the notes are in `attrs["notes"]`."""

    def read_text(content, products=("tea", "pie"), **options):
        problem = Problem({"product": list(products), "cost": 1, "price": 3})
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            table = read_demand(
                file(content) if "\n" in str(content) or isinstance(content, bytes) else content,
                problem,
                **options,
            )
        table.attrs["notes"] = "\n".join(str(note.message) for note in notes)
        return table

    return read_text


@pytest.fixture
def command(file):
    """What the command reads, without solving: groups, failures, and all that it said."""
    file("product,cost,price\ntea,1,3\npie,1,3\n", "p.csv")

    def run(name, *words):
        given = commands.app.commands[name].make_context(name, list(words)).params
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            groups, failures = read(commands.request_of(name, given))
        return groups, failures, "\n".join(str(note.message) for note in notes)

    return run
