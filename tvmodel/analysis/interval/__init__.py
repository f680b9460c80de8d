"""The search for a box around a KKT point, in which interval arithmetic can prove what it is."""
