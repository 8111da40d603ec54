"""Coherent diffraction imaging (CDI): one pattern, or the rocking curve of a crystal.

The forward model is the far-field intensity of an object that is zero outside a support:

    I(q) = (G ∗ |F[S·ρ]|²)(q)

ρ   The object, which is nonnegative, real or complex. In 2D its pixel is λ·distance/width, for
    the wavelength λ and the width of the cropped detector.
S   The support: 1 where the object may be, and 0 elsewhere
F   The discrete Fourier transform, zero-padded to the pattern's shape, in 2D or 3D
q   The detector pixel. Invalid ones, such as those behind a beamstop, are left unconstrained.
G   A Gaussian blur for partial coherence and the detector's response, where one is fitted

The pattern does not determine the object's position or its global phase, and the twin image
conj(ρ(−r)) fits as well. In Bragg CDI, ρ is the crystal's density times exp(−2πi·Q·u), with the
scattering vector Q in cycles per Å and the displacement u in Å. The dense engine computes I.

preparation.py, frames/   `prepare` and `propose`: bad pixels, dark, flat, centring, crop and bins
data.py                   What `prepare` adds to the measurements
solver.py, automatic.py   The stages of a run, and the algorithms that `Auto` chooses
shrinkwrap.py             `Shrinkwrap`, which finds the support. Its parts are in support_search/:
    starts.py                 Random starts of HIO and RAAR, and their ranking
    moves.py, supports.py     Projections with support updates, and the rules for those updates
    levels.py                 Coarse-to-fine resolution levels
    evidence.py               Held-out pixels, which tell a right support from a wrong one
    tightening.py             The tightest support that they allow
    regularised.py            Refinement under priors, by L-BFGS
    coherence.py              Partial coherence
checks.py                 The half-data reconstructions, and what else the verdict weighs
beamstop.py               How far the image depends on what a beamstop hides
result.py, crystal/       A Bragg crystal's shape, displacement and strain in the laboratory's frame

The command is in command.py, and the napari interface in form.py, pictures.py and panel/.

References
----------
Fienup (1982) for hybrid input-output (HIO), Luke (2005) for relaxed averaged alternating
reflections (RAAR), Marchesini and others (2003) for shrinkwrap, and Favre-Nicolin, Leake and
Chushkin (2020) for judging a solution by held-out pixels.
"""
