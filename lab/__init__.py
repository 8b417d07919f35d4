"""The browser page. Its routes serve that page alone, and are not public."""
