"""The figure of each experiment. Matplotlib is imported only when one is drawn."""
