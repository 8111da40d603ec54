"""Ptychography: a probe that is scanned over the object.

data.py, preparation.py   `prepare_scan`, with its settings.py; survey.py reads the raw frames
model.py                  The forward model, in the far field and the near field
solver.py                 The stages of a run
methods.py                The settings of rPIE and ePIE
checks.py, advice.py      Notes, warnings, and the likeliest cause of a poor result

Where to find the usual parts:

Probe initialisation      `first_probes` in fitting/search.py, which also picks the best of them
Joint refinement          `ScanFit` in fitting/fit.py: L-BFGS, with priors on object and probe
Position refinement       The unknowns `SHIFTS` (each position) and `POSE` (the scan's scale,
                          rotation and shear) of `ScanFit`; their prior is in engines/patches/fit.py
Mixed states              For partial coherence: `ScanFit.add_modes` starts the probe's modes,
                          `ScanFit.settle` makes them orthogonal, and fitting/trials.py counts them
Resolution                fitting/halves.py: half-data Fourier ring correlation (FRC)
Ambiguities               `ScanFit.settle` fixes the phase ramp, the scale and the raster's grid
Scan orientation          geometry/placement.py: flips, rotation, and frames that are a step late
Descan                    geometry/descan.py
Near-field detection      geometry/near_field.py
Outlier frames            fitting/review.py
The camera's response     fitting/response.py
Gradients, PIE updates    engines/patches/engine.py, which Fourier ptychography shares

The command is in command.py, and the napari interface in form.py, pictures.py and panel/.
"""
