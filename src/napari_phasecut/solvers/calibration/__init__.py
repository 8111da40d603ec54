"""What the driver wraps round a method: the instrument before and after it, then the verdict."""
