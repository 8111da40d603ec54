"""From a through-focus stack of a bead to measurements of the pupil, and back to a PSF."""
