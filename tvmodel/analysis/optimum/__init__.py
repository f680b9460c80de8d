"""Whether a point is a global minimum: shown by convexity or a bound, and refuted by a better point."""
