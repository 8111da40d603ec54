"""What a modality must supply, and the driver that runs it."""
