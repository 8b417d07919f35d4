"""The particle filter, which gives a random model its likelihood."""
