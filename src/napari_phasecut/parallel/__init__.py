"""Work that is spread out: in this process, over worker processes or on a Dask cluster."""
