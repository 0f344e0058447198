"""Fitting by hand: one `InteractiveFit`, with a shell and a browser page as its faces."""
