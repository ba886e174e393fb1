"""One product with a constant lead time, against the simulation and a published optimum."""

import pytest

from substock import InputError, Problem
from substock.continuous import ContinuousReview

PART = {"product": ["part"], "cost": 0, "price": 0, "holding": 20, "shortage": 150}


def system(columns=None, **options):
    return ContinuousReview(Problem(PART | (columns or {})), {"part": 1.5}, lead_time=2, **options)


@pytest.mark.parametrize(
    ("backlog", "batch", "level"),
    [(True, 5, 8), (True, 4, 2), (False, 1, 4), (False, 5, 8), (False, 3, 3)],
)
def test_the_closed_forms_match_the_simulation(backlog, batch, level):
    review = system(backlog=backlog, batch=batch, order_cost=100)
    exact, run = review.evaluate([level]), review.simulate([level], seed=1, customers=30_000)
    assert (
        abs(exact.expected_profit - run.expected_profit.mean)
        < 4 * run.expected_profit.standard_error
    )
    for figure in ("on_hand", "backorders", "fill_rate"):
        found, sampled = getattr(exact, figure).item(), getattr(run, figure).item()
        assert abs(found - sampled.mean) <= 4 * sampled.standard_error


def test_the_best_reorder_point_and_batch():
    best = system({"order_cost": 100}, backlog=True).solve(batches=range(1, 12))
    assert (best.reorder_point.item(), best.batch.item()) == (3, 5)
    assert best.expected_profit == pytest.approx(-107.923581)


def test_the_suppliers_terms_and_a_fill_rate_are_honoured():
    terms = {"order_cost": 100, "order_multiple": 4, "min_fill_rate": 0.99}
    review = system(terms, backlog=True, batch=4)
    best = review.solve(batches=range(1, 12))
    assert best.batch.item() == 4
    assert review.evaluate(best.stock - 1).fill_rate.item() < 0.99 <= best.fill_rate.item()
    with pytest.raises(InputError, match="breaks its order_multiple"):
        system(terms, batch=3)


def test_several_open_batches_with_lost_sales_are_refused():
    with pytest.raises(InputError, match=r"among=range\(6\)"):
        system(batch=3).evaluate([6])
