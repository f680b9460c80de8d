"""What a point is, and why a solve ends."""
