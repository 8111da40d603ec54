"""The pictures of each modality."""
