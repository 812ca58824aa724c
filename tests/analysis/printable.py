"""What makes a figure fit to publish, as far as a program can tell."""

import io
import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Draw the figure, and give each text that it really shows."""
    seen, draw = {}, Text.draw

    def note(text, renderer):
        if text.get_visible() and text.get_text():
            seen[text] = text.get_window_extent(renderer)
        draw(text, renderer)

    Text.draw = note
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    return seen


def assert_printable(figure):
    assert figure.get_figwidth() * 2.54 <= 8.601
    assert figure.get_figheight() * 2.54 <= 25
    texts, page = drawn_texts(figure), figure.bbox.padded(1)
    for text, box in texts.items():
        words = text.get_text()
        index = 0.7 if "$" in words and set("_^") & set(words) else 1
        assert text.get_fontsize() * index >= 7 - 1e-9, words
        assert page.contains(*box.min), words
        assert page.contains(*box.max), words
        assert not set("_^εβχτΔ∞²") & set("".join(words.split("$")[::2])), words
    for (a, first), (b, second) in itertools.combinations(texts.items(), 2):
        assert not first.padded(-1).overlaps(second.padded(-1)), (a, b)
    for axes in figure.axes:
        assert axes.bbox.width > 0.45 * figure.bbox.width
        if legend := axes.get_legend():
            assert_legend_is_clear(legend)
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert_embedded_vectors(pdf.getvalue())


def assert_legend_is_clear(legend):
    """It covers no axes, and its entries differ in more than colour."""
    box = legend.get_window_extent()
    assert not any(box.overlaps(axes.bbox) for axes in legend.figure.axes)
    handles = dict(zip(*legend.axes.get_legend_handles_labels()[::-1], strict=True)).values()
    lines = [each[0] if isinstance(each, tuple) else each for each in handles]
    looks = [
        (x.get_marker(), x.get_linestyle(), np.array_equal(x.get_mfc(), x.get_color()))
        for x in lines or legend.legend_handles
    ]
    assert len(set(looks)) == len(looks) > 0


def assert_embedded_vectors(pdf):
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert b"/Subtype /Image" not in pdf
