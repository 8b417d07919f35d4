"""States and flows between them: their language, its compiler, and three ways to step them."""
