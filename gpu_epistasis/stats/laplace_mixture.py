"""The posterior of one effect that is zero with probability 1 - gamma, and otherwise Laplace.

Everything is in units of the effect's standard error s: `u` is the absolute least-squares
estimate over s, and `a` is the Laplace rate times s. With R(t) = Phi(t) / phi(t) and
k = gamma a / (2 (1 - gamma)), the posterior odds against zero are w1 = k R(u - a) for an effect
of the estimate's sign, and w2 = k R(-u - a) for one of the other sign.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx, expit, log_ndtr

from gpu_epistasis.arrays import Floats

_ROOT_HALF = math.sqrt(0.5)
_ROOT_HALF_PI = math.sqrt(math.pi / 2)
# R overflows a little above 37, and long before that the posterior is a shifted normal.
_CERTAIN = 35.0
_CERTAIN_SINGLE = 11.0
# A prior this narrow holds the mean at zero; with a narrower one, only rounding would be left.
_NARROWEST = 1e5
_NARROWEST_SINGLE = 1e3


def posterior_mean(u: float, a: float, gamma: float) -> tuple[float, float]:
    """The absolute posterior mean over s, and the ratio of marginal likelihoods against zero."""
    a = min(a, _NARROWEST)
    if u - a > _CERTAIN:
        return u - a, math.inf
    near = float(erfcx((a - u) * _ROOT_HALF))
    far = float(erfcx((a + u) * _ROOT_HALF))
    scale = _ROOT_HALF_PI * a / 2
    k = scale * gamma / (1 - gamma)
    return k * ((u - a) * near + (u + a) * far) / (1 + k * (near + far)), scale * (near + far)


def adapted_gamma(factor: Any, gamma: float) -> Any:
    """The posterior mean of gamma under a Beta(1, b) prior whose mean is `gamma`.

    `factor` is the ratio of marginal likelihoods, a number or an array.
    """
    b = 1 / gamma - 1
    return (2 - b / (factor + b)) / (b + 2)


# R(-t) (1 + t / 3) for t >= 0 is nearly a polynomial in 1 / (1 + t / 3).
_BEND = 3.0
_POWERS: list[float] = (
    np.polynomial.Chebyshev.interpolate(
        lambda z: _ROOT_HALF_PI * erfcx(_BEND * (1 / z - 1) * _ROOT_HALF) / z, 6, domain=[0, 1]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(np.float64)
    .tolist()
)


def _mills_ratio(t: Any) -> Any:
    z = _BEND / (t + _BEND)
    ratio = z * _POWERS[-1]
    for coefficient in _POWERS[-2::-1]:
        ratio += coefficient
        ratio *= z
    return ratio


def quick_posterior_mean(xp: Any, u: Any, a: Any, gamma: Any) -> tuple[Any, Any]:
    """`posterior_mean` to about four digits, for float32 arrays of the array module `xp`.

    Where u - a is above 11 the mean is still near u - a, but the factor is too small.
    """
    a = xp.minimum(a, _NARROWEST_SINGLE)
    lower = u - a
    upper = u + a
    near = _mills_ratio(xp.abs(lower))
    far = _mills_ratio(upper)
    # R(t) = 1 / phi(t) - R(-t)
    reflected = xp.clip(lower, 0.0, _CERTAIN_SINGLE)
    reflected *= reflected
    reflected *= 0.5
    reflected = xp.exp(reflected)
    reflected *= 2 * _ROOT_HALF_PI
    reflected -= near
    reflected -= near
    reflected *= lower > 0
    near += reflected
    a *= 0.5
    factor = near + far
    factor *= a
    lower *= near
    upper *= far
    lower += upper
    lower *= a
    lower /= factor + (1 - gamma) / gamma
    return lower, factor


@dataclass(frozen=True)
class Evidence:
    """`measure` is the posterior mass outside the highest-density interval that borders zero."""

    measure: Floats
    inclusion: Floats


def evidence(u: Floats, error: Floats, rate: Floats, gamma: Floats) -> Evidence:
    """The closed form, in logarithms so that it holds for any u. `error` is s."""
    a = np.minimum(rate * error, _NARROWEST)
    log_odds = np.log(gamma / (2 * (1 - gamma)))
    centre = u - a
    log_near, log_far = (log_odds + np.log(a) + _log_ratio(t) for t in (centre, -u - a))
    log_effect = np.logaddexp(log_near, log_far)
    # The density is above its value at zero within this distance of the centre.
    squared_reach = centre**2 + 2 * (log_odds + np.log(rate))
    reach = np.sqrt(np.maximum(squared_reach, 0))
    # The interval runs from zero to its upper root, which leaves only the upper tail outside.
    log_outside = np.logaddexp(
        np.logaddexp(0, log_far), log_near + log_ndtr(-reach) - log_ndtr(centre)
    )
    measure = np.exp(np.minimum(log_outside - np.logaddexp(0, log_effect), 0))
    has_interval = (squared_reach > 0) & (centre + reach > 0)
    return Evidence(np.where(has_interval, measure, 1.0), expit(log_effect))


def _log_ratio(t: Floats) -> Floats:
    below = np.log(_ROOT_HALF_PI * erfcx(np.abs(t) * _ROOT_HALF))
    return np.where(t > 0, log_ndtr(t) + t * t / 2 + math.log(2 * _ROOT_HALF_PI), below)
