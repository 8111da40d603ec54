"""Quantitative phase from a bright-field microscope: z-stacks and differential phase contrast.

| File | Job |
|---|---|
| `data.py`, `screening.py`, `frames.py` | Refusals, the field stop and the shading |
| `model.py`, `transfer.py` | The forward model and its transfer functions |
| `calibration/` | The focus, the condenser, the drift, the halves' directions and the spectra |
| `inversion/` | From the frames to one set of equations, and from those to a level phase |
| `solver.py`, `checks.py` | One run, and its verdict |
"""
