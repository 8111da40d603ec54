"""The sections that make measurements, one for each choice under Patterns."""
