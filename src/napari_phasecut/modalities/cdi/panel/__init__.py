"""Parts of the form."""
