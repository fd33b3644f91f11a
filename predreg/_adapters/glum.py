"""The adapter for glum's generalized linear models."""

from typing import Any

import glum
import pandas as pd

from predreg._adapters import families, leakage
from predreg._adapters.base import Adapter, Inputs, Predicted, categorical_inputs
from predreg._adapters.scikit_learn.adapter import Scikit
from predreg._estimators.losses import FamilyLoss


def adapt(model: Any) -> Adapter:
    is_glm = isinstance(model, glum.GeneralizedLinearRegressor | glum.GeneralizedLinearRegressorCV)
    return Glum(model) if is_glm else Adapter(model)


class Glum(Scikit):
    """glum matches columns by position. Its `feature_names_` are those of its coefficients."""

    offset_keywords = ("offset",)

    def family(self) -> FamilyLoss | None:
        family = self.model.family_instance
        if isinstance(family, glum.BinomialDistribution):
            return families.named("Binomial")
        if isinstance(family, glum.NegativeBinomialDistribution):
            return families.named("NegativeBinomial", alpha=float(family.theta))
        by_power = {
            glum.PoissonDistribution: 1,
            glum.GammaDistribution: 2,
            glum.InverseGaussianDistribution: 3,
        }
        is_tweedie = isinstance(family, glum.TweedieDistribution)
        return families.of_power(family.power if is_tweedie else by_power.get(type(family), 0))

    def inputs(self, table: pd.DataFrame) -> Inputs:
        if self.model.formula is not None:
            return self._inputs_of_formula(table)
        terms = list(dict.fromkeys(self.model.term_names_))
        if terms == [f"_col_{i}" for i in range(len(terms))]:
            return Inputs(width=len(terms))
        # The dtypes are kept only for a pandas frame. Unlike the terms, they list every column.
        names = list(getattr(self.model, "feature_dtypes_", None) or terms)
        return categorical_inputs(names, dict(getattr(self.model, "categorical_levels_", {})))

    def _inputs_of_formula(self, table: pd.DataFrame) -> Inputs:
        spec = self.model.X_model_spec_
        names = sorted(map(str, spec.required_variables))
        states = {term: state for term, (_, state) in spec.encoder_state.items()}
        levels = {
            name: list(states[term]["categories"])
            for name in names
            for term in (name, f"C({name})")
            if "categories" in states.get(term, {})
        }
        return Inputs(list(names), levels=dict(levels.items()))

    def was_trained_on(self, rows: Predicted) -> bool:
        return leakage.have_mean(rows.y, rows.predictions, 1e-7)
