"""How far to trust a fit: posteriors, standard errors and predictions."""
