"""The paper's semidefinite relaxations, their solvers, and its greedy descent in the phase."""
