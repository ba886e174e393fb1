"""How time grows with the number of scenarios, for ten products."""

from instances import STRUCTURES, instance
from solver import fastest_lp, timed

from substock import solve
from substock.scenario_lp import ScenarioLP


def point(structure: str, size: int) -> dict:
    problem, demand = instance(structure, 10, size, tied=False)
    plan = solve(problem, demand)
    seconds = timed(lambda: solve(problem, demand), 21 if size < 10**5 else 3)
    row = {"case": structure, "scenarios": size, "seconds": seconds}
    if size > 1000:
        return row
    return row | fastest_lp(ScenarioLP(problem, demand), plan.expected_profit)


def measure() -> list[dict]:
    return [point(structure, 10**power) for structure in STRUCTURES for power in range(1, 7)]
