"""Sets of files to start from."""

from pathlib import Path

from substock.errors import InputError, suggestion
from substock.files import File, as_path, write_whole
from substock.shipped import DATA

# What to try on each; {} stands for its folder.
COMMANDS = {
    "hotel": [
        "order {}products.csv {}nights.csv --downward 0 --replay",
        "solve {}products.csv {}nights.csv --downward 0",
        "solve {}products.csv {}nights.csv --downward 0 --whole-units --limits {}limits.csv",
        "evaluate {}products.csv {}nights.csv {}stock.csv --downward 0",
    ],
    "bakery": [
        "order {}products.csv {}sales.csv --product store --transshipment 0.1 --whole-units",
        "solve {}products.csv {}sales.csv --product store --transshipment 0.05 --by weekday",
    ],
    "restaurant": [
        "order {}products.csv {}sales.csv --substitutions {}switching.csv --whole-units",
        "solve {}products.csv {}sales.csv --substitutions {}switching.csv --holdout",
    ],
    "shirts": [
        "solve {}products.csv {}forecast.csv --substitutions {}dyeing.csv "
        "--correlations {}correlations.csv",
    ],
}


def write_example(name: str, folder: File) -> Path:
    """Copy an example's files into `folder`, and return it. No changed file is replaced.

    The examples are `hotel`, `bakery` and `restaurant`, on real sales, and `shirts`, a forecast.

    >>> folder = write_example("hotel", "hotel")
    >>> sorted(file.name for file in folder.iterdir())
    ['SOURCE.md', 'limits.csv', 'nights.csv', 'products.csv', 'stock.csv']
    """
    if not isinstance(name, str) or name not in COMMANDS:
        known = ", ".join(COMMANDS)
        raise InputError(f"no example {name!r} among {known}{suggestion(name, COMMANDS)}")
    folder = Path(as_path(folder, "folder"))
    # An example is the book's data set of that name, if there is one, and the files added to it.
    files = [*(DATA / name).glob("*.csv"), *(DATA / name).glob("LICENSE")]
    files += Path(__file__).parents[1].glob(f"examples/{name}/*")
    sources = {"SOURCE.md": DATA / name / "README.md"} | {file.name: file for file in files}
    contents = {folder / title: file.read_bytes() for title, file in sources.items()}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path}: a different file is there; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None
    for path, content in contents.items():
        write_whole(path, content)
    return folder
