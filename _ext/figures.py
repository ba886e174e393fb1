"""Number the figures that `substock.plots.show` draws, so that they can be linked to.

`show` gives two outputs, a picture and its caption. MyST-NB can number a figure only from a
caption that is fixed in the cell's metadata, and ours hold computed numbers.
"""

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.transforms import SphinxTransform


class NumberFigures(SphinxTransform):
    default_priority = 200  # before Sphinx gives ids and collects labels

    def apply(self):
        for raw in list(self.document.findall(nodes.raw)):
            if "data-figure=" not in raw.astext():
                continue
            caption = BeautifulSoup(raw.astext(), "html.parser").p
            bundle = raw.parent.parent
            picture = bundle.parent[bundle.parent.index(bundle) - 1]
            image = picture.next_node(nodes.image).deepcopy()
            image["alt"] = caption["data-alt"]
            figure = nodes.figure("", image, nodes.caption("", caption.get_text()))
            picture.replace_self(figure)
            bundle.parent.remove(bundle)
            if name := caption["data-figure"]:
                figure["names"].append(name)
                self.document.note_explicit_target(figure, figure)


def setup(app):
    app.add_transform(NumberFigures)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
