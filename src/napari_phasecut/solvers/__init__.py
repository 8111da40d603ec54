"""What a method, a problem and a result are, and the driver that runs any method."""
