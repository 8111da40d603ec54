"""The paper's semidefinite programs."""
