"""Reading and writing models and their data."""
