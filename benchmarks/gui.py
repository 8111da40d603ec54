"""What the panel costs: live view's share of a long solve, and the GUI thread's longest stall.

Needs a screen; without one, run it under xvfb-run, where OpenGL is drawn in software.
"""

import itertools
import time

import napari
from common import best_time, hardware, print_table, seconds_of
from qtpy.QtCore import QEventLoop, Qt, QTimer

import napari_phasecut as pc
from napari_phasecut.gui import Panel, open_panel

LONG_SOLVE_SECONDS = 10
LONG_SOLVES = 8  # in turns and summed, since the machine's speed drifts by more than the cost
REPEATS = 3


def let_the_window_draw() -> None:
    loop = QEventLoop()
    QTimer.singleShot(400, loop.quit)
    loop.exec()


def remove_layers(viewer: napari.Viewer, saving: int) -> None:
    while len(viewer.layers) > saving:
        viewer.layers.pop()
    let_the_window_draw()


def live_view_cost(viewer: napari.Viewer, panel: Panel) -> str:
    """From pressing Run to the result shown, against `retrieve` with no viewer at work."""
    panel.open("caffeine", size=128)
    data = panel.simulate()
    panel.run(pc.HIO())
    pace = best_time(lambda: pc.retrieve(data, pc.HIO(iterations=1000, tolerance=0))) / 1000
    method = pc.HIO(iterations=round(LONG_SOLVE_SECONDS / pace), tolerance=0)
    alone, watched = [], []
    for _ in range(LONG_SOLVES):
        remove_layers(viewer, saving=3)
        alone.append(seconds_of(lambda: pc.retrieve(data, method)))
        watched.append(seconds_of(lambda: panel.run(method)))
    return f"{sum(watched) / sum(alone) - 1:.0%} ({sum(watched):.0f} s against {sum(alone):.0f} s)"


def stalls(viewer: napari.Viewer, panel: Panel) -> tuple[float, float]:
    """The longest gap between ticks of a 1 ms timer: in all, and once the run's layer is drawn."""
    ticks = [(time.perf_counter(), False)]
    has_a_frame = False

    def on_frame() -> None:
        nonlocal has_a_frame
        has_a_frame = True

    def on_layer(event: napari.utils.events.Event) -> None:
        event.value.events.data.connect(on_frame)

    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks.append((time.perf_counter(), has_a_frame)))
    viewer.layers.events.inserted.connect(on_layer)
    timer.start(1)
    panel.run(pc.Auto())
    let_the_window_draw()
    timer.stop()
    viewer.layers.events.inserted.disconnect(on_layer)
    gaps = [(end - start, live) for (start, _), (end, live) in itertools.pairwise(ticks)]
    return max(gap for gap, _ in gaps), max(gap for gap, live in gaps if live)


def worst(viewer: napari.Viewer, panel: Panel, layers_before: int) -> list[float]:
    trials = []
    for _ in range(REPEATS):
        remove_layers(viewer, saving=layers_before)
        trials.append(stalls(viewer, panel))
    return [1000 * max(column) for column in zip(*trials, strict=True)]


def main() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    panel = open_panel(viewer)
    share = live_view_cost(viewer, panel)
    remove_layers(viewer, saving=0)
    panel.open("caffeine", size=512)
    from_run, solving = worst(viewer, panel, layers_before=1)
    viewer.close()

    print(f"{hardware()}\n")
    stall = "Longest stall, 512×512 `Auto`"
    print_table(
        ["Measure", "Value", "Target"],
        [
            ["Live view's cost, 128×128 HIO", share, "under 25%"],
            [f"{stall}, first frame to result", f"{solving:.0f} ms", "under 100 ms"],
            [f"{stall}, Run to result, three layers added", f"{from_run:.0f} ms", "under 100 ms"],
        ],
    )


if __name__ == "__main__":
    main()
