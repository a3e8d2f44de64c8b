"""What is wrong with the text of a drawn figure."""

import itertools

from matplotlib.text import Annotation


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    return [
        label
        for tick in axis.get_major_ticks()[: len(axis.get_majorticklocs())]
        for label in (tick.label1, tick.label2)
        if low - slack <= tick.get_loc() <= high + slack and label.get_visible()
    ]


def faults(figure):
    """The tick labels, titles, numbers at risk and legends that collide, or leave the figure."""
    figure.draw_without_rendering()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    for axes in (one for outer in figure.axes for one in (outer, *outer.child_axes) if one.axison):
        texts += [axes.title, *(text for text in axes.texts if isinstance(text, Annotation))]
        for axis in (axes.xaxis, axes.yaxis):
            texts += [axis.label, *tick_labels(axis)] if axis.get_visible() else []
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    whole = figure.bbox.padded(1)
    found = [
        text for text, box in boxes if not (whole.contains(*box.p0) and whole.contains(*box.p1))
    ]
    for (one, box), (other, its) in itertools.combinations(boxes, 2):
        if box.padded(-0.5).overlaps(its.padded(-0.5)):
            found.append((one, other))
    return found
