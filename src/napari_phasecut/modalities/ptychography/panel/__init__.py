"""The samples, and the tabs of results."""
