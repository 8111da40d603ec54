"""The search for the probe, and the fit of all unknowns."""
