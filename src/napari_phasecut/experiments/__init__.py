"""The paper's experiments as sweeps that can be resumed, with their tables."""
