"""The filters that are tried, and their settings."""

import numpy as np

from substock.forecasting.filtering import ECHO, FIRST_REGRESSOR, Bank

P = dict(
    power=1.5,
    wfloor=0.01,
    clip=3.0,
    memory=40,
    discount=0.99,
    sharp=0.3,
    pool=2.0,
    quiet=2.5,
    shift=3,
    vclip=3.0,
    floor=0.01,
    cap=20.0,
    losspow=1.0,
    damp=0.97,
    brief=0.7,
    lasting=0.95,
    weekday=0.3,
    weekday_share=0.1,
    feature=0.3,
    wdrift=0.001,
    year=0.15,
    year_share=0.07,
    year_index=0.2,
    decay=1.0,
    own_h=2,
    index_h=12,
    slope=0.002,
    sdrift=1e-5,
    echo=0.3,
    half=60,
    jitter=8,
    window=365,
    ydrift=0.0,
    l0=0.001,
    l1=0.005,
    l2=0.01,
    l3=0.03,
    b0=0.01,
    b1=0.15,
    b2=0.5,
    b3=0.3,
    s0=0.002,
    s1=0.03,
    s2=0.1,
    s3=0.6,
    n0=0.9,
    n1=0.6,
    n2=0.25,
    n3=0.05,
    weak=0.1,
)
BY = {
    "day": {},
    "week": dict(
        memory=26,
        discount=0.98,
        brief=0.5,
        lasting=0.9,
        damp=0.95,
        index_h=26,
        own_h=3,
        slope=0.005,
        sdrift=1e-4,
        half=100,
        l0=0.005,
        l1=0.02,
    ),
    "month": dict(
        memory=24,
        discount=0.97,
        brief=0.4,
        lasting=0.8,
        damp=0.98,
        own_h=6,
        index_h=6,
        slope=0.01,
        sdrift=1e-3,
        year=0.25,
        half=60,
        l0=0.01,
        l1=0.05,
        l2=0.1,
        ydrift=0.001,
    ),
}


def settings(year):
    return P | BY["day" if year > 100 else "week" if year > 20 else "month"]


def banks(year: float, daily: bool, features: int) -> tuple[Bank, Bank]:
    p = settings(year)
    tuning = np.array(
        [
            p[k]
            for k in "power wfloor clip memory discount sharp pool quiet shift vclip floor cap losspow".split()
        ],
        float,
    )
    fading = np.array([1.0, p["damp"], p["brief"], p["lasting"]])

    def bank(kinds, harmonics):
        harmonics = int(min(harmonics, year // 2))
        start = FIRST_REGRESSOR + features
        waves = start + 7 * daily
        rows = []
        for on_index, weekday, season in kinds:
            for j in range(4):
                prior, drift = np.zeros((2, waves + 2 * harmonics))
                prior[:FIRST_REGRESSOR] = (
                    1.0,
                    p["slope"] ** 2 * (j != 0 or not daily),
                    0,
                    0,
                    p["echo"] ** 2 * (not on_index),
                )
                prior[FIRST_REGRESSOR:start] = p["feature"] ** 2
                prior[start:waves] = weekday**2
                prior[waves:] = (season / np.repeat(1 + np.arange(harmonics), 2) ** p["decay"]) ** 2
                drift[:ECHO] = p[f"l{j}"], p["sdrift"] * (j in (1, 3)), p[f"b{j}"], p[f"s{j}"]
                drift[start:waves] = p["wdrift"]
                drift[waves:] = p["ydrift"]
                rows.append((prior, drift, p[f"n{j}"], prior.size if season else waves, on_index))
        return Bank(*map(np.array, zip(*rows)), fading, tuning)

    own = bank(
        [
            (False, p["weekday"], p["year"]),
            (False, p["weekday"], 0),
            (True, p["weekday_share"], p["year_share"]),
        ],
        p["own_h"],
    )
    index = bank(
        [
            (False, p["weekday"], p["year_index"]),
            (False, p["weekday"], p["year_index"] * p["weak"]),
        ],
        p["index_h"],
    )
    return own, index
