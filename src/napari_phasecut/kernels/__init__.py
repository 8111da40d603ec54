"""Numba kernels and their threads.

`engines/dense/transform.py` applies A, a rule for each detector pixel, and A* without storing a
spectrum or transforming a line that is all padding. A real signal under real masks needs half of
each spectrum, and the amplitudes at q and −q are folded into one. `patches/` does the same for one
object patch after another. Detector arrays are put once into the order that the FFTs leave.

- The FFT takes eight lines at once, with no reordering between passes. One-dimensional objects
  fill few lanes, and are several times slower for it. Forward models keep `scipy.fft`.
- It is called by its address. Numba would otherwise optimise a copy of it in every kernel, and the
  first run would compile half as long again.
- Kernels are serial and run on a thread pool, since two threads in `parallel=True` kernels abort
  Numba's workqueue layer. Threads share out whole strips and planes, so results are the same on
  any number of them.
- They compile on first use and are cached beside the source or, in a read-only install, in the
  user's cache folder. With neither writable they compile in each session. When the panel is shown,
  tiny runs compile them in a thread that makes way for any Run.
- Numba watches only a kernel's own file, so a file that other files' kernels call must be listed
  in `jit.py`.
"""
