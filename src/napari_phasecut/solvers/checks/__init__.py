"""How far a result can be trusted: bounds, counts of equations and agreement between starts."""
