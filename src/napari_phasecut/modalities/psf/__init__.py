"""A microscope's pupil and point spread function (PSF), from z-stacks of beads.

pupil.py                 `retrieve_pupil`, and the `Pupil` and `Bead` that it returns
pupil_function.py        Zernike coefficients, wavefront error, Strehl ratio and the PSF
model.py                 The forward model, and one bead's planes as measurements
field.py                 Many beads that share one pupil
beads/                   Bead detection, cropping, and the camera's offset, gain and bad pixels
bead_solver.py           Phase retrieval for one bead; its likelihood is fitting/likelihood.py
field_solver.py          The joint fit to many; its Gauss-Newton steps are fitting/field_fit.py
checks.py                The verdict and the warnings
quality/                 `measure_beads`: widths against theory, chromatic shift and the trend
storage.py, output/      Saved runs; the report, the tables and the PSF as files

The command is in command.py, and the napari interface in form.py, pictures.py and panel/.
"""
