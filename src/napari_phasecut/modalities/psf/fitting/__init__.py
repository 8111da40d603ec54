"""The fits of one pupil."""
