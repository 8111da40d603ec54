from dataclasses import replace

import pytest
from qtpy import QtWidgets

import napari_phasecut as pc
from napari_phasecut.core.catalog import methods
from napari_phasecut.engines.dense.method import refinements
from napari_phasecut.gui.widgets.controls import column, dropdown
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.modalities.coded.acquisition import Acquisition

CONTROLS = ["CheckBox", "ComboBox", "LineEdit", "PlainTextEdit", "ProgressBar", "PushButton"]


def test_every_method_that_applies_is_offered_with_only_its_own_settings_and_tooltips(user):
    user.choose("coded")
    chooser = user.widget.method.method
    assert chooser.value == pc.Auto()
    forms = []
    assert methods().keys() - set(chooser.widget.choices) == {"EPIE", "RPIE"}  # for scans alone
    for name in chooser.widget.choices:
        chooser.widget.value = name
        assert chooser.value == methods()[name]()
        forms.append(chooser.form)
        assert [form for form in forms if form.basic.isVisibleTo(user.widget.set_up_page)] == [
            chooser.form
        ]
        assert not chooser.form.advanced.isVisibleTo(user.widget.set_up_page)
    kinds = [getattr(QtWidgets, f"Q{name}") for name in CONTROLS]
    controls = [one for kind in kinds for one in user.widget.findChildren(kind)]
    assert len(controls) > 80
    assert [one for one in controls if not one.toolTip()] == []
    assert not user.widget.findChildren(QtWidgets.QAbstractSpinBox)


def test_a_refinement_and_its_settings_can_be_chosen(qapp):
    form = Form(methods()["PhaseCut"])
    refine = form.fields["refine"]
    assert refine.widget.choices == (*refinements(), "none")
    refine.widget.value = "RAAR"
    refine.form.fields["beta"].widget.value = "0.8"
    form.fields["keep"].widget.value = ""
    assert form.value == methods()["PhaseCut"](keep=None, refine=pc.RAAR(beta=0.8))
    form.value = unrefined = replace(form.value, refine=None)
    assert form.value == unrefined


@pytest.mark.parametrize("tolerance", [1e-8, 1e-3, 0.1 + 0.2, 1.0, 0.0])
def test_numbers_are_neither_rounded_nor_clipped(qapp, tolerance):
    form = Form(pc.HIO)
    form.value = method = pc.HIO(iterations=5_000_000, tolerance=tolerance)
    assert form.value == method


def test_a_wrong_value_names_its_field_and_sets_nothing(qapp):
    form = Form(Acquisition)
    with pytest.raises(pc.InputError, match="oversampling must be"):
        form.update({"masks": 3, "oversampling": 0.5})
    with pytest.raises(pc.InputError, match="no setting mask"):
        form.update({"mask": 3})
    assert form.value == Acquisition()


def test_a_dropdown_keeps_later_choices_under_a_new_parent(qtbot):
    box = dropdown(["a"], "")
    box.choices, box.value = ["b", "c"], "c"
    qtbot.addWidget(parent := column())
    parent.add(box)
    assert (box.choices, box.value) == (("b", "c"), "c")
