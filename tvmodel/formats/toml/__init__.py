"""Model files, and their expression language."""
