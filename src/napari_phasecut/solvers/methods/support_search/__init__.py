"""The parts of Shrinkwrap: where it solves, how it moves, and the evidence that it weighs."""
