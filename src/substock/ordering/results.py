"""What `next_order` and `replay` return."""

import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from substock.estimate import Estimate
from substock.model import Floats
from substock.plan import Plan
from substock.problem import Problem
from substock.wording import counted, number, over_alone, over_rule, standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from substock.forecasting.forecaster import Forecaster
    from substock.ordering.keeping import Reorder

OURS, ALONE = "forecast", "forecast, each product alone"
_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_FORMAT: dict[str, Any] = {"max_rows": 40, "float_format": "{:z,.2f}".format, "na_rep": ""}


class _Shown:
    """Sentences above a table, as text and in a notebook."""

    _headlines: Any
    table: Any

    def __repr__(self) -> str:
        return "\n".join([*self._headlines(), "", self.table().to_string(**_FORMAT)])

    def _repr_html_(self) -> str:
        table = self.table().to_html(**_FORMAT, border=0)
        return f"<p>{'<br>'.join(map(html.escape, self._headlines()))}</p>{table}"


@dataclass(frozen=True, eq=False, repr=False)
class Order(_Shown):
    """What `next_order` returns: a plan, and the forecast behind it.

    Attributes:
        plan: The `Plan` on the forecast's scenarios. With a lead time, it has the `projection` of
            stock by product and date instead of a bound. Its attributes are the order's too.
        drivers: What drove the forecast, in a line.

    >>> import substock
    >>> problem = Problem({"product": ["bread"], "cost": [1], "price": [3]})
    >>> sales = pd.DataFrame({"bread": 20}, pd.date_range("2025-01-01", "2025-01-31"))
    >>> plan = substock.next_order(problem, sales)
    >>> f"{plan.date:%d %B}", round(plan.forecast.loc["bread", "mean"]), round(plan.stock.sum())
    ('01 February', 20, 20)
    """

    plan: "Plan | Reorder"
    drivers: str
    _forecast: pd.DataFrame
    _dates: pd.DatetimeIndex
    _period: str
    _refit: "Callable[[], Forecaster]"  # for the plot; a forecaster is too large to keep

    @property
    def order(self) -> pd.Series:
        """What to buy, by product."""
        return self.plan.order

    @property
    def stock(self) -> pd.Series:
        """Stock after ordering, by product. With a lead time, open orders count too."""
        return self.plan.stock

    @property
    def date(self) -> pd.Timestamp:
        """The first day of the period planned."""
        return self._dates[0]

    @property
    def forecast(self) -> pd.DataFrame:
        """Demand in that period: its `mean`, and its 10% and 90% quantiles, `low` and `high`."""
        return self._forecast.copy()

    def table(self) -> pd.DataFrame:
        """One row a product: the order, the forecast with its range, and the plan's own columns."""
        table = self.plan.table()
        if isinstance(self.plan, Plan):
            table = table.drop(columns="demand")
        else:
            table = table.rename(columns={"demand": "demand_to_arrival"})
            table["arrives"] = self._dates[table["lead_time"].to_numpy(int)]
        forecast = self.forecast.set_axis(["forecast", "forecast_low", "forecast_high"], axis=1)
        return table[["order"]].join(forecast).join(table.drop(columns="order"))

    def plot(self) -> "Figure":
        """Draw recent sales, the sold-out periods and the forecast's fan, for the best sellers."""
        from substock.ordering.plots import draw_forecast

        return draw_forecast(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "plan":
            raise AttributeError(name)
        return getattr(self.plan, name)

    def _headlines(self) -> list[str]:
        plan, period = self.plan, self._period
        when = f"{self.date:%A}" if period == "day" else f"the {period} from"
        lines = [f"Forecast for {when} {self.date:%Y-%m-%d}. {self.drivers}"]
        profit = number(plan.expected_profit)
        if not isinstance(plan, Plan):
            return [*lines, f"Expected profit: {profit} in the period in which the order arrives."]
        lines.append(f"Expected profit: {profit}. {over_alone(plan.gain)}")
        return lines + [standing(plan.status, plan.upper_bound)] * (plan.status == "stopped")


@dataclass(frozen=True, eq=False, repr=False)
class Replay(_Shown):
    """What `replay` returns. The rule "forecast" is `next_order`; the others are its rivals.

    Attributes:
        problem: The problem replayed.
        profits: A row a period, a column a rule.
        orders: A row a period, and a column for each rule and product.
        hindsight: Each period's profit if its demand had been known.
        notes: What limits the comparison, such as sold-out periods among those replayed.

    >>> import substock
    >>> problem = Problem({"product": ["bread"], "cost": [1], "price": [3]})
    >>> sales = pd.DataFrame({"bread": range(40, 100)}, pd.date_range("2025-01-01", periods=60))
    >>> rules = substock.replay(problem, sales, periods=14).table()
    >>> rules.loc["last week's sales", "mismatch"].item()
    14.0
    """

    problem: Problem
    profits: pd.DataFrame
    orders: pd.DataFrame
    hindsight: pd.Series
    notes: tuple[str, ...]
    _demand: Floats  # periods x classes
    _served: Floats  # periods x rules x classes
    _leftover: Floats  # periods x rules
    _below: Floats  # periods x classes x 2: the forecast's P(D < outcome) and P(D <= outcome)
    _keeps: bool

    @property
    def expected_profit(self) -> float:
        """Mean profit a period of `next_order`."""
        return float(self.profits[OURS].mean())

    @property
    def gains(self) -> dict[str, Estimate]:
        """Profit a period of `next_order` over each rival, paired by period, by batch means."""
        rivals = self.profits.columns.drop(OURS)
        return {
            rule: Estimate.of_series(self.profits[OURS] - self.profits[rule]) for rule in rivals
        }

    @property
    def calibration(self) -> pd.DataFrame:
        """The share of demand `observed` below five quantiles of the forecast, with intervals.

        An outcome that ties with scenarios, or that sold out, is spread evenly over the ranks that
        it could have: the non-randomised PIT of Czado, Gneiting and Held (2009).
        """
        low, high = self._below[..., :1], self._below[..., 1:]
        shares = ((_LEVELS - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        rows = [Estimate.of_series(series) for series in np.nanmean(shares, axis=1).T]
        table = pd.DataFrame(rows, pd.Index(_LEVELS, name="quantile"))
        return table.rename(columns={"mean": "observed"}).clip(0, 1)

    @property
    def targets(self) -> pd.DataFrame:
        """Each `min_fill_rate`, the rate reached with its interval, and whether it is `met`."""
        products, rows = self.problem.products.set_index("product"), {}
        targets = products.reindex(columns=["min_fill_rate"]).iloc[self.problem._model.classes, 0]
        for column, (name, target) in enumerate(targets.items()):
            if target > 0 and (demand := self._demand[:, column]).any():
                served = self._served[:, 0, column]
                rate = served.sum() / demand.sum()
                # The delta method for a ratio of means.
                margin = Estimate.of_series(served - rate * demand).high / demand.mean()
                low, high = max(rate - margin, 0), min(rate + margin, 1)
                rows[name] = target, rate, low, high, bool(rate >= target - 1e-9)
        columns = ["min_fill_rate", "fill_rate", "fill_rate_low", "fill_rate_high", "met"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("product")

    def table(self) -> pd.DataFrame:
        """One row a rule, in means a period; `gain` is what `next_order` earns over that rule.

        `mismatch` is profit with hindsight less profit. `waste` is the units left over; where
        stock keeps, that column is `leftover`.
        """
        profit, demand = self.profits.mean(), self._demand.sum()
        gains = pd.DataFrame(list(self.gains.values()), self.profits.columns.drop(OURS))
        columns = {
            "profit": profit,
            "mismatch": self.hindsight.mean() - profit,
            "leftover" if self._keeps else "waste": self._leftover.mean(axis=0),
            "fill_rate": self._served.sum(axis=(0, 2)) / demand if demand else 1.0,
            "gain": gains["mean"],
            "gain_low": gains["low"],
            "gain_high": gains["high"],
        }
        return pd.DataFrame(columns, self.profits.columns)

    def plot(self) -> "Figure":
        """Draw the gain over each rival as it adds up, and the forecast's calibration."""
        from substock.ordering.plots import draw_replay

        return draw_replay(self)

    @property
    def _miscalibrated(self) -> Floats:
        """Five quantiles are tested at once, so a miss must exceed what one interval allows."""
        shares, cases = self.calibration, np.isfinite(self._below[..., 0]).sum()
        # A few batches can agree by chance, so the error is at least that of independent cases.
        error = np.maximum(shares["standard_error"], np.sqrt(_LEVELS * (1 - _LEVELS) / cases))
        return _LEVELS[np.abs(shares["observed"] - _LEVELS) > 3 * error]

    def _headlines(self) -> list[str]:
        dates, gains = self.profits.index, self.gains
        rival = min(gains.keys() - {ALONE}, key=lambda rule: (gains[rule].mean, rule))
        gain = gains[rival]
        lines = [
            f"Replayed {counted(len(dates), 'period')} from {dates[0]:%Y-%m-%d}, each ordered "
            f"from the past alone: the forecast earns {number(self.expected_profit)} a period.",
            over_rule(rival, gain.mean, gain.low, gain.high),
        ]
        shares, off = self.calibration, self._miscalibrated
        observed, nominal, missed = (
            ", ".join(f"{share:.0%}" for share in each)
            for each in (shares["observed"], _LEVELS, off)
        )
        verdict = f"off by more than chance at {missed}" if len(off) else "calibrated"
        lines.append(
            f"Demand fell below the {nominal} quantiles in {observed} of cases: {verdict}."
        )
        if len(targets := self.targets):
            short = (targets["fill_rate_high"] < targets["min_fill_rate"]).sum()
            lines.append(
                f"Fill-rate targets met: {targets['met'].sum()} of {len(targets)}; "
                f"missed by more than chance: {short}."
            )
        return [*lines, *self.notes]
