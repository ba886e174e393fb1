"""Run a page of the book through papermill."""

import atexit
import os
from functools import cache
from pathlib import Path

import jupytext
import nbformat
import papermill
from jupyter_client import KernelManager

ROOT = Path(__file__).parents[1]

# Leaves nothing of the last page but the loaded libraries.
_RESET = """\
import os, matplotlib.pyplot as plt
os.chdir({!r})
plt.close("all")
plt.rcdefaults()
%reset -f
"""


class _SharedKernel(KernelManager):
    """papermill leaves its connection open to a kernel that it did not start."""

    connection = None

    def client(self, **options):
        if self.connection is not None:
            self.connection.stop_channels()
        self.connection = super().client(**options)
        return self.connection


@cache
def _kernel(threads):
    """Loading the libraries takes longer than most pages, so the pages of a run share a kernel.

    `make book` gives each page a fresh one.
    """
    manager = _SharedKernel()
    manager.start_kernel(env=os.environ | {"NUMBA_NUM_THREADS": str(threads)})
    atexit.register(manager.shutdown_kernel, now=True)
    return manager


def read_page(page):
    return jupytext.read(ROOT / "chapters" / f"{page}.md")


def run_page(page, output, other_parameters=False, folder=None):
    """Execute chapters/<page>.md into the notebook `output`, in `folder`.

    By default that is the notebook's own, away from the checkout, as after a download. With other
    parameters, the number of threads changes too.
    """
    notebook = read_page(page)
    parameters = dict(notebook.metadata["other_parameters"]) if other_parameters else {}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_RESET.format(str(folder or output.parent))))
    nbformat.write(notebook, output)
    # papermill only warns of a parameter that the notebook does not have.
    assert set(parameters) <= set(papermill.inspect_notebook(output))
    executed = papermill.execute_notebook(
        output,
        output,
        parameters,
        km=_kernel(1 if other_parameters else 2),
        progress_bar=False,
        request_save_on_cell_execute=False,
    )
    cells = [cell for cell in executed.cells if cell.cell_type == "code"]
    # sys.exit(0) in a cell would count as success.
    assert all(cell.execution_count for cell in cells)
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    return outputs
