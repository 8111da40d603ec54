"""Molecule files in: PDB, the CIFs, assemblies, fetching and the samples."""
