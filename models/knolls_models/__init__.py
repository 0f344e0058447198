"""Forward models and their files."""
