"""Jobs: a model, its parameters and its data, as read from a file."""
