"""Parts from which the modalities build their forms."""
