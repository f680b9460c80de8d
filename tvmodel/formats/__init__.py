"""Reading and writing models and their data."""

import tvmodel.model  # noqa: F401  # first, while the model still imports its file format
