"""What goes round a method: the instrument, the half-data reconstructions, and diagnosis."""
