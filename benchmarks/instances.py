"""The benchmark problems: correlated lognormal demand, and two sets of costs for each structure.

In the plain set every product is worth stocking. In the tied set neighbours cost nearly the same,
and about a third of the products cost too much to be stocked at all.
"""

import numpy as np
import pandas as pd

from substock import Problem


def lognormal_demand(names: list[str], size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Means from 50 to 150, coefficients of variation from 0.3 to 0.6, log-correlation 0.3."""
    mean = rng.uniform(50, 150, (len(names), 1))
    sigma = np.sqrt(np.log1p(rng.uniform(0.3, 0.6, (len(names), 1)) ** 2))
    # In place, so that making the table does not hide the solver's peak memory.
    table = rng.standard_normal((len(names), size))
    table *= np.sqrt(0.7)
    table += np.sqrt(0.3) * rng.standard_normal(size)
    table *= sigma
    table += np.log(mean) - sigma**2 / 2
    return pd.DataFrame(np.exp(table, out=table).T, columns=names, copy=False)


def _names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(count)]


def _every_third(count: int) -> np.ndarray:
    return np.arange(count) % 3 == 2


def chain(count: int, tied: bool, rng: np.random.Generator) -> Problem:
    grade = np.linspace(1, 0, count)
    if tied:
        cost = 6 + 0.05 * grade + rng.uniform(0, 0.01, count) + 0.5 * _every_third(count)
        columns = {"cost": cost, "price": 12 + 0.1 * grade, "salvage": 1 + 0.02 * grade}
    else:
        columns = {"cost": 4 + 4 * grade, "price": 10 + 10 * grade, "salvage": 1 + grade}
    products = {"product": _names("grade", count), "shortage": 2.0} | columns
    return Problem.downward(products, cost=0.05 if tied else 0.5)


def transshipment(count: int, tied: bool, rng: np.random.Generator) -> Problem:
    names, place = _names("store", count), rng.uniform(0, 1, (count, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    cost = 5 + rng.uniform(0, 0.01 if tied else 0.3, count) + tied * _every_third(count)
    price = 12 + rng.uniform(0, 0.01 if tied else 2, count)
    products = {"product": names, "cost": cost, "price": price, "salvage": 1.0, "shortage": 2.0}
    fare = 0.2 + 0.02 * distance if tied else 0.5 + 3 * distance
    return Problem.transshipment(products, pd.DataFrame(fare, names, names))


def generic(count: int, tied: bool, rng: np.random.Generator) -> Problem:
    cost = 5 + rng.uniform(0, 0.01 if tied else 0.5, count) + tied * _every_third(count)
    products = {
        "product": [*_names("dedicated", count), "generic"],
        "cost": [*cost, 5.05 if tied else 5.8],
        "price": [*(12 + rng.uniform(0, 0.01 if tied else 4, count)), None],
        "salvage": 1.0,
    }
    return Problem.backup(products, "generic", cost=0.05 if tied else 0.3)


def assembly(count: int, tied: bool, rng: np.random.Generator) -> Problem:
    """Six end products of three components each; every one has a second recipe."""
    parts, goods = _names("part", count), _names("good", 6)
    cost = 2 + rng.uniform(0, 0.01 if tied else 1, count) + tied * _every_third(count)
    good = np.arange(6)
    first = (2 * good[:, None] + [0, 1, 3]) % count
    uses = np.zeros((12, count))
    uses[good[:, None], first] = [1, 2, 1]
    # The second recipe takes the next component in place of one of the first's.
    swapped = np.where(_every_third(count)[first], (first + 2) % count, first)
    swapped[:, 2] = (first[:, 2] + 1) % count
    if tied:  # and it needs no dear component, so those are not worth stocking
        swapped = np.where(_every_third(count)[swapped], (swapped + 1) % count, swapped)
    np.add.at(uses, (6 + good[:, None], swapped), [1, 2, 1])
    recipes = pd.DataFrame(uses, columns=parts)
    recipes = recipes.assign(wanted=goods * 2, cost=np.repeat([0, 0.02 if tied else 1.5], 6))
    products = {
        "product": parts + goods,
        "cost": [*cost, *[None] * 6],
        "price": [*[None] * count, *(24 + rng.uniform(0, 0.01 if tied else 8, 6))],
        "salvage": [0.5] * count + [0.0] * 6,
    }
    return Problem(products, recipes=recipes)


def ring(count: int, tied: bool, rng: np.random.Generator) -> Problem:
    """Each plant also serves the next one's market, as in the long chain of Jordan and Graves."""
    names, noise = _names("plant", count), rng.uniform(0, 0.01 if tied else 1, (3, count))
    products = {"product": names, "cost": 5 + noise[0], "price": 12 + 3 * noise[1], "salvage": 1.0}
    pairs = {"given": names, "wanted": np.roll(names, -1), "cost": 0.3 + noise[2]}
    return Problem(products, pairs)


def families(count: int, tied: bool, rng: np.random.Generator, largest: int = 2) -> Problem:
    """A catalogue of families of 2 to `largest` grades, each serving those below it."""
    ends = np.cumsum(rng.integers(2, largest + 1, count))
    family = np.searchsorted(ends, np.arange(count), side="right")
    grade = ends[family] - np.arange(count)
    cost = rng.uniform(2, 20, count)[family] * (1 + (0.002 if tied else 0.1) * grade)
    products = pd.DataFrame({"product": _names("item", count), "cost": cost, "price": 2 * cost})
    members = products[["product"]].assign(family=family, grade=grade)
    pairs = members.merge(members, on="family").query("grade_x > grade_y")
    table = {"given": pairs["product_x"], "wanted": pairs["product_y"], "cost": 0.1}
    return Problem(products.assign(salvage=0.2 * cost), pd.DataFrame(table))


STRUCTURES = {build.__name__: build for build in (chain, transshipment, generic, assembly)}


def instance(
    structure: str, count: int, size: int, tied: bool, seed: int = 1
) -> tuple[Problem, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    problem = (STRUCTURES | {"families": families, "ring": ring})[structure](count, tied, rng)
    sold = problem.products.dropna(subset="price")["product"]
    return problem, lognormal_demand(list(sold), size, rng)
