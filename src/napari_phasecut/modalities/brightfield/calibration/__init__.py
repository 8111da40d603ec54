"""What the frames tell of the microscope: its focus, condenser, drift and noise."""
