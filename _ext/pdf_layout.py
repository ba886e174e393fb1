"""Make tables and proofs fit the PDF.

LaTeX cannot show a DataFrame's HTML, and Sphinx's default table neither wraps long cells well nor
breaks across pages.
"""

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx_proof.nodes import proof_node

LINE = 105  # about as many characters as a table's line holds
PADDING = 3  # of a cell, in characters


class HtmlTables(SphinxPostTransform):
    """Turn an output that holds HTML tables into nodes that any builder takes."""

    default_priority = 2  # before MyST-NB chooses among an output's formats
    formats = ("latex",)

    def run(self):
        for raw in list(self.document.findall(nodes.raw)):
            bundle = raw.parent.parent
            if "<table" in raw.astext() and bundle and bundle.get("nb_element") == "mime_bundle":
                parts = BeautifulSoup(raw.astext(), "html.parser").find_all(["p", "table"])
                bundle.replace_self([rebuilt(part) for part in parts])


def rebuilt(part):
    if part.name == "p":
        return nodes.paragraph(text=part.get_text(" "))
    rows, spanned = [], {}
    for line in part.find_all("tr"):
        cells, waiting = [], line.find_all(["th", "td"])
        while waiting or spanned.get(len(cells)):
            if spanned.get(len(cells)):
                spanned[len(cells)] -= 1
                cells.append("")
                continue
            cell = waiting.pop(0)
            for text in [cell.get_text()] + [""] * (int(cell.get("colspan", 1)) - 1):
                spanned[len(cells)] = int(cell.get("rowspan", 1)) - 1
                cells.append(text)
        entries = (nodes.entry("", nodes.paragraph(text=text)) for text in cells)
        rows.append(nodes.row("", *entries))
    columns = [nodes.colspec(colwidth=1) for _ in rows[0]]
    heading = max(len(part.select("thead tr")), 1)
    body = nodes.thead("", *rows[:heading]), nodes.tbody("", *rows[heading:])
    return nodes.table("", nodes.tgroup("", *columns, *body, cols=len(columns)))


class FitColumns(SphinxPostTransform):
    """Give each column its longest word, and share what is left by the length of its cells."""

    default_priority = 800
    formats = ("latex",)

    def run(self):
        for table in self.document.findall(nodes.table):
            rows = [[cell.astext() for cell in row] for row in table.findall(nodes.row)]
            columns = list(zip(*rows, strict=False))
            longest = [max(map(len, column)) + PADDING for column in columns]
            if sum(longest) < 0.8 * LINE and len(rows) < 25:
                continue
            words = [
                max(map(len, " ".join(column).split() or [""])) + PADDING for column in columns
            ]
            wishes = [(full - word) ** 0.7 for full, word in zip(longest, words, strict=True)]
            spare = max(LINE - sum(words), 0) / (sum(wishes) or 1)
            for spec, word, wish in zip(table.findall(nodes.colspec), words, wishes, strict=False):
                spec["colwidth"] = round(word + spare * wish)
            table["classes"] = ["colwidths-given", "longtable"]


class UnboxProofs(SphinxPostTransform):
    """Set proofs as plain text: sphinx-proof would put them in a box with an empty title."""

    default_priority = 800
    formats = ("latex",)

    def run(self):
        for proof in list(self.document.findall(proof_node)):
            end = nodes.raw("", r"\nopagebreak\hfill$\square$\par", format="latex")
            proof.replace_self(nodes.container("", *proof[0].children, end, ids=proof["ids"]))


def setup(app):
    app.add_post_transform(UnboxProofs)
    app.add_post_transform(HtmlTables)
    app.add_post_transform(FitColumns)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
