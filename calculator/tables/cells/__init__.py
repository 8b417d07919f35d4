"""What one cell says by itself: a name, a number or a time."""
