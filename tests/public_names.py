"""The public names with their arguments. Run this file to add new ones to public_names.json."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

RECORD = Path(__file__).with_suffix(".json")
API = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
DOCUMENTED = re.findall(r"automodule:: (\S+)", API)


def arguments(thing):
    """As in a signature without annotations, such as ["demand", "*", "seed=0"]."""
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        return []
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    words = [re.sub(r"<function (\w+) at \w+>", r"\1", str(each)) for each in bare]
    named = [at for at, each in enumerate(bare) if each.kind == each.KEYWORD_ONLY]
    return [*words[: named[0]], "*", *words[named[0] :]] if named else words


def members(thing):
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - set(dir(ValueError))
    return sorted(name for name in names if not name.startswith("_"))


def offered():
    """Each name under the module that offers it, and under the one that defines it."""
    found = {}
    for module in DOCUMENTED:
        for name in import_module(module).__all__:
            thing = getattr(import_module(module), name)
            result = hasattr(thing, "__dataclass_fields__")  # its constructor is not public
            found[f"{module}:{name}"] = [] if result else arguments(thing)
            found.setdefault(f"{getattr(thing, '__module__', module)}:{name}", [])
            for member in members(thing) if inspect.isclass(thing) else ():
                found[f"{module}:{name}.{member}"] = arguments(getattr(thing, member, None))
    return found


def recorded():
    return json.loads(RECORD.read_text(encoding="utf-8"))


if __name__ == "__main__":
    now, before = offered(), recorded()
    names = sorted((now | before).items())
    lines = [f"  {json.dumps(name)}: {json.dumps(words)}" for name, words in names]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
