"""Problems and fits to start from."""
