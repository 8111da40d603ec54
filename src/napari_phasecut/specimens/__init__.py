"""Objects to simulate."""
