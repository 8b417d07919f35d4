"""What a model file says, read and checked."""
