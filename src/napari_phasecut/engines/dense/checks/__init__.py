"""How well such patterns are fitted, and what may have gone wrong."""
