"""How the array lies, and how its images were taken."""
