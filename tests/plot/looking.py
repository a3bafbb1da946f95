"""Reading a figure as its viewer would."""

import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def panels(figure):
    return [each for each in figure.axes if each.get_label() != "<colorbar>"]


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def legend(figure):
    return [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]


def line(panel, label):
    (found,) = [each for each in panel.lines if each.get_label() == label]
    return found.get_xydata()


def band(collection, x):
    """The lowest and highest points of a filled band at `x`."""
    points = np.concatenate([path.vertices for path in collection.get_paths()])
    heights = points[points[:, 0] == x, 1]
    return heights.min(), heights.max()


def bars(container, at=0):
    """Of an error bar plot, by mark, end and axis."""
    return np.array(container.lines[2][at].get_segments())


def assert_legible(figure, monkeypatch):
    """All the text that is drawn is plain, inside the figure, and clear of other text."""
    canvas, drawn, draw = FigureCanvasAgg(figure), {}, Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            assert not text.get_parse_math() or "$" not in text.get_text()
            drawn[text] = text.get_window_extent(renderer).padded(-1)

    monkeypatch.setattr(Text, "draw", noting)
    canvas.draw()
    monkeypatch.setattr(Text, "draw", draw)
    inside = figure.bbox.contains
    assert len(drawn) > 5
    clipped = [text for text, box in drawn.items() if not (inside(*box.p0) and inside(*box.p1))]
    crossed = [(a, b) for a, b in itertools.combinations(drawn, 2) if drawn[a].overlaps(drawn[b])]
    assert not clipped and not crossed, (clipped[:2], crossed[:2])
