"""Run the pages several at a time, each in a kernel of its own, while Sphinx reads them in order.

MyST-NB would run one page at a time, but it takes a page's outputs from its cache if they are
there. That cache cannot see changes under src/, so every build empties it and fills it again.
"""

from multiprocessing.pool import ThreadPool
from pathlib import Path

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from jupyter_cache.executors.utils import single_nb_execution
from myst_nb.core.read import create_nb_reader

from substock.workers import cores

MOST_KERNELS = 4  # each may take a gigabyte
running = {}


def start_pages(app, env, docnames):
    config = env.mystnb_config
    get_cache(config.execution_cache_path).clear_cache()
    pool = ThreadPool(min(cores(), MOST_KERNELS))
    for docname in docnames:
        path = Path(env.doc2path(docname))
        text = path.read_text("utf-8")
        if reader := create_nb_reader(str(path), env.myst_config, config, text):
            arguments = reader.read(text), str(path.parent), config.execution_timeout, False
            running[docname] = pool.apply_async(single_nb_execution, arguments)
    pool.close()


def store_outputs(app, docname, source):
    """A page that failed stays out of the cache, so MyST-NB runs it again and reports why."""
    if (page := running.pop(docname, None)) is None:
        return
    page.wait()
    if page.successful() and (result := page.get()).err is None:
        path, data = str(app.env.doc2path(docname)), {"execution_seconds": result.time}
        cache = get_cache(app.env.mystnb_config.execution_cache_path)
        bundle = CacheBundleIn(result.nb, path, data=data)
        cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def setup(app):
    app.connect("env-before-read-docs", start_pages)
    app.connect("source-read", store_outputs)
    return {"parallel_read_safe": False, "parallel_write_safe": True}
