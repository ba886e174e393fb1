"""Run a page of the book through papermill."""

from pathlib import Path

import jupytext
import nbformat
import papermill

ROOT = Path(__file__).parents[1]


def read_page(page):
    return jupytext.read(ROOT / "chapters" / f"{page}.md")


def run_page(page, output, other_parameters=False, folder=None):
    """Execute chapters/<page>.md into the notebook `output`, in `folder`.

    By default that is the notebook's own, away from the checkout, as after a download.
    """
    notebook = read_page(page)
    parameters = dict(notebook.metadata["other_parameters"]) if other_parameters else {}
    nbformat.write(notebook, output)
    # papermill only warns of a parameter that the notebook does not have.
    assert set(parameters) <= set(papermill.inspect_notebook(output))
    executed = papermill.execute_notebook(
        output,
        output,
        parameters,
        cwd=folder or output.parent,
        progress_bar=False,
        request_save_on_cell_execute=False,
    )
    cells = [cell for cell in executed.cells if cell.cell_type == "code"]
    # sys.exit(0) in a cell would count as success.
    assert all(cell.execution_count for cell in cells)
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    return outputs
