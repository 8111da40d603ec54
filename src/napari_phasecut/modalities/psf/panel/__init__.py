"""Parts of the form, the tabs of a run, and the work on many runs."""
