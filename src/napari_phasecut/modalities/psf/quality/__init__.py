"""The check of an objective: the beads' widths against theory, its report and its trend.

check.py                  `measure_beads`, and the `BeadCheck` that it returns
settings.py, theory.py    The kind of microscope and the limits; the widths and sampling due
profiles.py               The full width at half maximum (FWHM) of one bead
measuring.py, widths.py   Those of a whole stack, and the record that holds them
channels.py               Chromatic shifts
statements.py             Whether the measurement is sound, and the objective within its limits
mean_bead.py              The run of a stack to which no pupil can be fitted
origin.py                 What a file says of its date, its objective and its kind of microscope
trend.py                  Earlier runs by date
batch.py                  Every channel and position of a file, for the command and the panel
presets.py                Optics under a name

What is written of a check is in ../output/.
"""
