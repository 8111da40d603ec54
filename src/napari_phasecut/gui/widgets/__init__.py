"""Forms, controls, messages and plots that know nothing of the panel."""
