"""For each kind of experiment, the stages that the driver runs."""
