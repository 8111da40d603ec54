"""The search for a single pattern's support."""
