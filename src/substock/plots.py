"""The book's one look: plot style, captioned figures and prose that holds computed numbers."""

import html
import inspect
import io

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import HTML, Image, Markdown, display
from matplotlib.figure import Figure

from substock import checks
from substock.drawing import COLORS, STYLE

__all__ = ["COLORS", "say", "show", "use_style"]


def use_style() -> None:
    """Give every later plot the book's style.

    >>> use_style()
    """
    plt.style.use(STYLE)


def say(text: str) -> None:
    """Show Markdown as prose. Unlike a glued value, it also follows a rerun in Jupyter.

    >>> say(f"The gain is {0.124:.1%}.")
    <IPython.core.display.Markdown object>
    """
    display(Markdown(inspect.cleandoc(text)))


def show(figure: Figure, caption: str, alt: str, name: str = "") -> None:
    """Show a figure with a plain-text `caption`, and `alt` for readers who cannot see it.

    The book numbers it, and `{numref}` links to it by its `name`.

    >>> show(plt.figure(), "What to notice.", alt="What is drawn.")
    <IPython.core.display.HTML object>
    """
    picture = io.BytesIO()
    checks.instance(figure, "figure", Figure).savefig(picture, format="png", dpi=130)
    plt.close(figure)
    if get_ipython():
        display(Image(picture.getvalue(), alt=alt))
    name, alt, caption = (html.escape(str(text)) for text in (name, alt, caption))
    display(HTML(f'<p data-figure="{name}" data-alt="{alt}"><em>{caption}</em></p>'))
