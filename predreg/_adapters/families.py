"""The families of other libraries' models, as those of statsmodels.

Only the range of the response and the variance function matter here, so the links are the defaults.
"""

from predreg._estimators.losses import FamilyLoss

_BY_POWER = {1: "Poisson", 2: "Gamma", 3: "InverseGaussian"}


def named(name: str, **settings: float) -> FamilyLoss:
    from statsmodels.genmod import families

    return FamilyLoss(getattr(families, name)(**settings))


def of_power(power: float) -> FamilyLoss | None:
    """Return the family whose variance is the mean to this power, or None if it has no range."""
    if power <= 0:
        return None
    return named(_BY_POWER[int(power)]) if power in _BY_POWER else named("Tweedie", var_power=power)
