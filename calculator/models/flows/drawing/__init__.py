"""What the pictures of a model are made from."""
