"""Run the pages on several cores. Sphinx can, but Jupyter Book's command has no option for it."""

import os


def setup(app):
    app.parallel = min(os.cpu_count() or 1, 4)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
