"""From a point to the next: the parts of which a method is a choice."""
