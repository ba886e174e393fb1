import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_problems import STRUCTURES, random_case

from substock import Problem, evaluate, solve
from substock.scenario_lp import ScenarioLP


def test_the_reports_of_two_nights_by_hand():
    products = {"product": ["<b>", "b"], "cost": [5, 3], "price": [10, 7], "salvage": [2, 1]}
    products |= {"holding": 0.5, "shortage": 1, "on_hand": [1, 0]}
    plan = evaluate(Problem.downward(products, 1), {"<b>": [1, 2], "b": [8, 2]}, [3, 4])
    assert plan.flows.to_numpy().tolist() == [[1.5, 1], [0, 3]]
    assert plan.fill_rate.tolist() == pytest.approx([1, 0.8])
    assert plan.leftover.tolist() == [0.5, 1]
    assert plan.parts.tolist() == [43, -1, 2, -0.75, -1, -22]
    assert plan.profits.tolist() == [26, 14.5]
    assert "Expected profit: 20.25" in repr(plan)
    assert "<b>" not in plan._repr_html_()
    assert [bar.get_width() for bar in plan.plot().axes[0].patches[:2]] == [3, 4]


@pytest.mark.parametrize("structure", STRUCTURES)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32 - 1), limits=st.booleans(), whole_units=st.booleans())
def test_the_reports_add_up(structure, seed, limits, whole_units):
    problem, demand, weights = random_case(structure, seed, limits)
    plan = solve(problem, demand, weights, whole_units=whole_units)
    profit = pytest.approx(plan.expected_profit, abs=1e-8)
    assert plan.parts.sum() == profit
    assert np.average(plan.profits, weights=weights) == profit
    assert plan.fill_rate.between(0, 1).all()
    assert plan.gain >= -plan.gap - 1e-8
    assert "nan" not in repr(plan).lower()


@given(seed=st.integers(0, 2**32 - 1), whole_units=st.booleans())
def test_alone_is_the_best_stock_without_substitution(seed, whole_units):
    problem, demand, weights = random_case("network", seed, most_scenarios=8)
    stock = solve(problem, demand, weights, whole_units=whole_units).alone.stock
    separate = Problem(problem.products)
    _, best = ScenarioLP(separate, demand, weights, whole_units=whole_units).solve()
    assert evaluate(separate, demand, stock, weights).expected_profit == pytest.approx(
        best, abs=1e-5
    )
