"""The ways to search. Each is asked for points and told their scores, and touches no file."""

METHODS = {
    "pso": f"{__name__}.pso:ParticleSwarm",
    "abc": f"{__name__}.abc:Abc",
    "bayes": f"{__name__}.bayes.method:Bayes",
    "least-squares": f"{__name__}.least_squares:LeastSquares",
}
"""Where each one's class is. It is imported when it is chosen."""
