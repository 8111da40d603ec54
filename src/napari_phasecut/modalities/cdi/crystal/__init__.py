"""A crystal's shape and strain."""
