"""The parts of the job's form and layers."""
