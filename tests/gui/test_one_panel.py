"""However it is asked for, a window has one panel."""

import pytest
from qtpy.QtWidgets import QDockWidget

import napari_phasecut as pc
from napari_phasecut.gui import open_panel
from napari_phasecut.gui.panel.dock import PanelWidget


def from_the_menu(user):
    docks = user.viewer.window.dock_widgets.values()
    if not any(one.isVisible() for one in docks):  # or else napari would hide the panel
        user.choose_from_menu("PhaseCut")


ROUTES = {
    "menu": from_the_menu,
    "a job's entry": lambda user: user.choose_from_menu("Simulation"),
    "drop": lambda user: user.drop(pc.sample_path("caffeine")),
    "sample": lambda user: user.viewer.open_sample("napari-phasecut", "cocaine"),
    "script or demo": lambda user: open_panel(user.viewer),
    "napari --with": lambda user: user.viewer.window.add_plugin_dock_widget("napari-phasecut"),
}


def panels(user):
    user.qtbot.wait(10)  # A reader opens the panel once its layers are there.
    docks = user.viewer.window._qt_window.findChildren(QDockWidget)
    return [dock for dock in docks if isinstance(dock.widget(), PanelWidget)]


@pytest.mark.parametrize("order", [list(ROUTES), list(ROUTES)[::-1]], ids=["menu first", "last"])
def test_every_route_leads_to_the_same_panel_and_reopens_a_closed_one(new_window, order):
    user, docks = new_window(), set()
    for route in order:
        ROUTES[route](user)
        (dock,) = panels(user)
        docks.add(dock)
    assert len(docks) == len(user.viewer.window.dock_widgets) == 1

    dock.destroyOnClose()
    assert not panels(user)
    ROUTES[order[0]](user)
    (dock,) = panels(user)
    dock.hide()
    ROUTES[order[1]](user)
    assert panels(user) == [dock]
    assert dock.isVisible()
