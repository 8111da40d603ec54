import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtGui import QPainter, QPixmap

from napari_phasecut.gui.widgets.bar_chart import BarChart
from napari_phasecut.gui.widgets.plots import Plot, ticks


@given(st.floats(-17, 3), st.floats(1e-3, 20), st.integers(3, 12), st.booleans())
def test_ticks_lie_in_the_range_and_keep_their_distance(low, span, most, is_logarithmic):
    values = np.array(ticks(low, low + span, most, is_logarithmic=is_logarithmic))
    assert low - 1e-9 <= values.min() <= values.max() <= low + span + 1e-9
    assert np.all(np.diff(values) >= span / most - 1e-9)


def test_no_two_labels_of_a_short_plot_overlap(qtbot):
    plot = Plot("", is_logarithmic=True)
    qtbot.addWidget(plot)
    plot.resize(350, 100)
    plot.show()
    surface = QPixmap(350, 100)
    for lowest, last in ((0.5, 40), (0.09, 14440), (0.011, 1500), (1e-7, 10**6)):
        plot.draw(1, "red", np.array([1, last]), np.array([0.9, lowest]))
        for _ in range(2):  # the first drawing sets the width of the axis
            plot.grab()
            qtbot.wait(1)
        for side in ("left", "bottom"):
            painter = QPainter(surface)
            *_, labels = plot.getPlotItem().getAxis(side).generateDrawSpecs(painter)
            painter.end()
            assert len(labels) >= 2
            assert not any(a[0].intersects(b[0]) for a, b in itertools.combinations(labels, 2))


def test_a_chart_of_modes_writes_out_every_name_at_full_size(qtbot):
    qtbot.addWidget(chart := BarChart())
    modes = range(3, 15)
    chart.show_modes(modes, np.linspace(-1, 1, 12), np.full(12, np.nan), "nm")
    chart.resize(350, 1)
    chart.show()
    for _ in range(2):
        chart.grab()
        qtbot.wait(1)
    surface = QPixmap(350, 300)
    painter = QPainter(surface)
    *_, labels = chart.getPlotItem().getAxis("left").generateDrawSpecs(painter)
    *_, values = chart.getPlotItem().getAxis("bottom").generateDrawSpecs(painter)
    painter.end()
    assert len(values) >= 3
    assert len(labels) == 12
    assert (labels[0][-1], labels[9][-1]) == ("oblique astigmatism", "spherical")
    rows = np.diff([box.center().y() for box, *_ in labels])
    assert rows.min() >= 0.9 * chart.fontMetrics().height()
