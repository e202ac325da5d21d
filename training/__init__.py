"""Training the dispatch policy and the price model: `python -m training CONFIG --out DIR`."""
