"""`knolls pals`: lifetime spectra as a batch of tasks, with their reports and plots."""
