"""The methods, their kernels and the driver that runs them."""
