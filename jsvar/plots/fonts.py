"""Saving without Type 3 fonts, which matplotlib embeds by default and journals refuse.

matplotlib takes the font type from its global settings at the moment of saving. Those are the
user's, so each figure changes them only while it saves itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import matplotlib as mpl
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text

_TRUETYPE = 42


def avoid_type_3(figure: Figure) -> None:
    vars(figure)["savefig"] = partial(_save, figure)


def _save(figure: Figure, fname: object, **options: object) -> None:
    # PdfPages writes its fonts only when it closes, under whatever settings hold then.
    if isinstance(fname, PdfPages):
        setting = _as_outlines(figure)
    else:
        setting = mpl.rc_context({"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE})
    with setting:
        type(figure).savefig(figure, fname, **options)  # type: ignore[arg-type]


@contextmanager
def _as_outlines(figure: Figure) -> Iterator[None]:
    """Unless the user has chosen TrueType, draw the letters as shapes, which need no font."""
    texts = []
    if mpl.rcParams["pdf.fonttype"] != _TRUETYPE:
        figure.draw_without_rendering()  # creates the tick labels
        texts = [text for text in figure.findobj(Text) if not text.get_path_effects()]
    for text in texts:
        text.set_path_effects([Normal()])
    try:
        yield
    finally:
        for text in texts:
            text.set_path_effects([])
