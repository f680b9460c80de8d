"""Whether a point is a global minimum: by convexity or a bound that it is, by a better point that it is not."""
