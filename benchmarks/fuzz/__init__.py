"""Random small scenarios through every solver, in search of faults."""
