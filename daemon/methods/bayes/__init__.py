"""`bayes`: the posterior under the true likelihood, by tempered adaptive importance sampling."""
