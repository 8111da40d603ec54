"""Parts of the form, and the tab of aberrations."""
