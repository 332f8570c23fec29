"""A least-squares VAR, laid out for reading."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsvar._numerics.least_squares import project
from jsvar.models import checks
from jsvar.models.design import Design
from jsvar.models.selection import information_criteria

_FEWEST_TEST_LAGS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `ReducedForm.summary` returns. Print it, or take its tables."""

    title: str
    criteria: pd.Series
    """The log likelihood, AIC, HQ, BIC and the modulus of the largest root."""
    equations: pd.DataFrame
    coefficients: pd.DataFrame
    """A row for each equation and regressor: estimate, standard error, t and two-sided p-value."""
    correlation: pd.DataFrame
    whiteness: str
    method: str = "Least squares"

    def __repr__(self) -> str:
        likelihood, root = self.criteria["LL"], self.criteria["largest_root"]
        fit = ", ".join(f"{name} {self.criteria[name]:.3f}" for name in ("AIC", "HQ", "BIC"))
        return "\n".join(
            [
                self.title,
                f"{self.method}: log likelihood {likelihood:.2f}, {fit}",
                f"Largest root {root:.4f}: {'stable' if root < 1 else 'not stable'}",
                self.whiteness,
                "",
                self.equations.rename_axis(None).to_string(float_format=_figure),
                "",
                "Residual correlation",
                self.correlation.to_string(float_format="{:.3f}".format),
                "",
                "Coefficients (standard errors), a column for each equation",
                self._side_by_side().to_string(),
                "* p < 0.10, ** p < 0.05, *** p < 0.01",
            ]
        )

    def _side_by_side(self) -> pd.DataFrame:
        columns = {}
        for equation, table in self.coefficients.groupby("equation", sort=False):
            stars = [sum(p < level for level in (0.10, 0.05, 0.01)) * "*" for p in table.p_value]
            columns[equation] = [
                f"{_figure(value)}{mark:<3} ({_figure(error)})"
                for value, mark, error in zip(table.estimate, stars, table.std_error, strict=True)
            ]
        return pd.DataFrame(columns, list(table.index.get_level_values("regressor")))


def _figure(value: float) -> str:
    return f"{value:.4f}" if 1e-4 <= abs(value) < 1e5 else f"{value:.1e}"


def describe(title: str, design: Design) -> Report:
    (nobs, n), variables = design.targets.shape, list(design.variables)
    fitted, covariance = design.least_squares, checks.residual_covariance(design)
    deviations = np.sqrt(np.diag(covariance))
    likelihood = checks.log_likelihood(checks.residual_covariance(design, small_sample=False), nobs)
    if design.scales is not None:
        likelihood -= n * np.log(design.scales).sum()
    criteria = {
        "LL": likelihood,
        **information_criteria(likelihood, fitted.coefficients.size, nobs),
        "largest_root": abs(checks.roots(design).item(0)),
    }
    constant = design.regressors[:, n * design.lags :][:, design.exog.columns == "const"]
    centre = constant @ project(constant, design.targets)[0]
    unexplained = np.square(fitted.residuals).sum(0) / np.square(design.targets - centre).sum(0)
    equations = pd.DataFrame(
        {"r_squared": 1 - unexplained, "residual_sd": deviations},
        pd.Index(variables, name="equation"),
    )
    test_lags = min(max(_FEWEST_TEST_LAGS, 2 * design.lags), nobs - 1)
    whiteness = "Too few observations to test the residuals"
    if test_lags > design.lags:
        equations["ljung_box_p"] = checks.ljung_box(design, test_lags)["p_value"]
        statistic, df, p_value = checks.portmanteau(design, test_lags, small_sample=True)
        whiteness = (
            f"Residual autocorrelation to lag {test_lags}: portmanteau {statistic:.1f} "
            f"on {df:.0f} degrees of freedom, p = {p_value:.3f}"
        )
    return Report(
        title,
        pd.Series(criteria),
        equations,
        _coefficient_table(design, deviations),
        pd.DataFrame(covariance / np.outer(deviations, deviations), variables, variables),
        whiteness,
        "Least squares" if design.scales is None else "Least squares, weighted by the volatility",
    )


def _coefficient_table(design: Design, deviations: np.ndarray) -> pd.DataFrame:
    from scipy import special

    lagged = [f"{name}(-{lag + 1})" for lag in range(design.lags) for name in design.variables]
    index = pd.MultiIndex.from_product(
        [design.variables, [*lagged, *design.exog]], names=["equation", "regressor"]
    )
    coefficients, residuals, row_factor = map(np.asarray, design.least_squares)
    estimates = coefficients.T.ravel()
    errors = np.outer(deviations, np.linalg.norm(row_factor, axis=1)).ravel()
    t, df = estimates / errors, len(residuals) - len(coefficients)
    p_values = 2 * special.stdtr(df, -np.abs(t))
    return pd.DataFrame(
        {"estimate": estimates, "std_error": errors, "t": t, "p_value": p_values}, index
    )
