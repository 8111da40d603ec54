"""What is written of a run on beads.

files.py        The files of one stack, for the command and the panel, and the PSF as a TIFF
tables.py       Widths and Zernike coefficients as DataFrames, CSV files and lines of text
report.py       The page of PDF
trend_plot.py   Earlier runs by date
style.py        How those two look. Matplotlib is imported only when one is drawn.
"""
