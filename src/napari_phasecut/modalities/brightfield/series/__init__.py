"""From a microscope's file, with all its times and positions, to phases and a table of cells.

| File | Job |
|---|---|
| `recording.py`, `axes.py` | The file's positions, its transmitted-light channel and its optics |
| `frame.py`, `calibration.py` | One time of one position, and what all of them share |
| `tracking.py`, `given_labels.py` | Labels that follow their cells, or the user's own |
| `outputs.py`, `store.py`, `ome_tiff.py`, `table.py` | The files. The store lets a job resume. |
| `job.py`, `script.py` | The whole, a frame at a time; `measure_series` |
"""
