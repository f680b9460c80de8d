"""The search for proofs at an exact point."""
