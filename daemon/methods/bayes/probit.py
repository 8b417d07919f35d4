"""The probit of a prior's distribution function, as a table.

Under it the prior is a standard normal. A transport map needs only a rising function whose inverse
and slope are exact, and a table is many times quicker than the inverse of a gamma or a beta law.
"""

import numpy as np
from scipy.special import expit, logit, ndtr

from ....calculator.kit.arrays import Reals, round_to_bits
from ...spec.priors import Priors

_PROBITS = np.linspace(-5, 5, 201)
_FAR_LOGIT = 800.0
"""No point of the cube has a logit as far from 0 as this."""


class ProbitLink:
    """It is linear in the logit of a point of the cube, between knots and beyond the last ones."""

    def __init__(self, prior: Priors) -> None:
        quantiles = prior.place(ndtr(_PROBITS)[:, None])[:, 0].clip(1e-300, 1 - 1e-15)
        # Beside a pole of the prior, many quantiles are the same number.
        logits, firsts = np.unique(round_to_bits(logit(quantiles)), return_index=True)
        probits = _PROBITS[firsts]
        slopes = np.diff(probits) / np.diff(logits) if len(logits) > 1 else np.ones(1)
        lowest = probits[0] - slopes[0] * (_FAR_LOGIT + logits[0])
        highest = probits[-1] + slopes[-1] * (_FAR_LOGIT - logits[-1])
        self._logits = np.hstack([-_FAR_LOGIT, logits, _FAR_LOGIT])
        self._probits = np.hstack([lowest, probits, highest])
        self._log_slopes = np.log(np.diff(self._probits) / np.diff(self._logits))

    def forward(self, values: Reals) -> Reals:
        """Return the probits of one unknown's values."""
        return np.asarray(np.interp(logit(values), self._logits, self._probits))

    def inverse(self, probits: Reals) -> Reals:
        """Return the values that have these probits."""
        return np.asarray(expit(np.interp(probits, self._probits, self._logits)))

    def log_slope(self, values: Reals, probits: Reals) -> Reals:
        """Return the logarithm of the derivative at values, given their probits."""
        pieces = self._probits[1:-1].searchsorted(probits)
        return np.asarray(self._log_slopes[pieces] - np.log(values * (1 - values)))
