"""Fit the city's form of degree distribution to a histogram, given as a CSV of degree,count."""

import sys

import numpy as np
from scipy.optimize import minimize


def main(path):
    degrees, counts = np.loadtxt(path, np.int64, delimiter=",", skiprows=1).T
    support = np.arange(1, degrees.max() + 1)
    observed = np.bincount(degrees, counts)[1:] / counts.sum()

    def chances(logs):
        power, shift = np.exp(logs)
        weights = (1 + support / shift) ** -power
        return weights / weights.sum()

    best = minimize(lambda logs: -observed @ np.log(chances(logs)), [1, 1], method="Nelder-Mead").x
    fitted = chances(best)
    print("power {:.4g}, shift {:.4g}".format(*np.exp(best)), f"up to {support[-1]}")
    print(f"mean {fitted @ support:.2f}, observed {observed @ support:.2f}")
    print(f"largest gap between the distributions {abs((fitted - observed).cumsum()).max():.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
