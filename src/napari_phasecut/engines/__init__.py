"""What two or more modalities compute with."""
