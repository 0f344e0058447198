"""knolls bands: the batch, and the results as files."""
