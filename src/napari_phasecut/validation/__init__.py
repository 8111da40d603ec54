"""The test of a fit, two halves of the data and their FRC, and the verdict."""
