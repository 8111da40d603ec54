"""From raw frames to measurements: centre, bad pixels, rebinning and a first support."""
