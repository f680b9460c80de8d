"""What the loop does when it finds no step."""
