"""What a scan's frames show of its geometry without a fit."""
