"""Offer each executed page as an .ipynb.

The theme does so only where a launch service such as Binder is configured, and this book links
to none.
"""

from contextlib import suppress
from pathlib import Path

import nbformat
from jupyter_cache import get_cache


def offer_notebook(app, pagename, templatename, context, doctree):
    name = f"{pagename}.ipynb"
    page = Path(app.outdir).parent / "jupyter_execute" / name
    if page.exists():
        notebook = nbformat.read(page, as_version=4)
        with suppress(KeyError):  # a page that failed is not in the cache
            cache = get_cache(app.env.mystnb_config.execution_cache_path)
            _, notebook = cache.merge_match_into_notebook(notebook)
        download = Path(app.outdir) / "_sources" / name
        download.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, download)
        context["ipynb_source"] = name


def setup(app):
    app.connect("html-page-context", offer_notebook)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
