"""Safe reading and writing, strict JSON, renderable text, and errors that know their place."""
