"""Make the synthetic respondents of the cool box case: three invented segments, seeded.

python -m atc_mdao.cases.cool_box_population partworths.csv
"""

import argparse
from pathlib import Path

import numpy as np

from atc_mdao.survey.partworths import Partworths, write_partworths

LEVELS = {
    "capacity": np.array([15.0, 25, 35, 45, 55]),
    "ice_hours": np.array([15.0, 30, 45, 60]),
    "weight": np.array([2.0, 5, 8, 11]),
    "price": np.array([40.0, 70, 100, 130]),
}
BRANDS = {"Fjell": 0.0, "Polar": 0.3, "Thrift": -0.8}

# Respondents; ideal litres; utility of doubling the ice's life; of a kg; of a dollar; of none.
SEGMENTS = {
    "day trips": (70, 22, 1.2, -0.9, -0.06, -5.0),
    "families": (80, 36, 1.6, -0.35, -0.06, -3.6),
    "expeditions": (50, 50, 3.0, -0.35, -0.04, -1.5),
}
_CAPACITY_TOLERANCE = 7.0


def population(seed: int = 11) -> Partworths:
    """Return 200 respondents, each scattered about a segment's tastes."""
    generator = np.random.default_rng(seed)
    segments = np.array(list(SEGMENTS.values()))
    means = np.repeat(segments[:, 1:], segments[:, 0].astype(int), axis=0)
    ideal, ice, weight, price, none = means.T[:, :, None]
    draws = generator.standard_normal((5, len(means), 1))
    utilities = {
        "capacity": -0.5 * ((LEVELS["capacity"] - ideal - 3 * draws[0]) / _CAPACITY_TOLERANCE) ** 2,
        "ice_hours": ice * np.exp(0.25 * draws[1]) * np.log2(LEVELS["ice_hours"] / 15),
        "weight": weight * np.exp(0.25 * draws[2]) * LEVELS["weight"],
        "price": price * np.exp(0.15 * draws[3]) * LEVELS["price"],
    }
    brands = np.array(list(BRANDS.values())) + generator.normal(0, 0.6, (len(means), len(BRANDS)))
    return Partworths(
        LEVELS,
        {name: values.round(3) for name, values in utilities.items()},
        {"brand": tuple(BRANDS)},
        {"brand": brands.round(3)},
        (none + draws[4]).ravel().round(3),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Make the cool box case's synthetic respondents.")
    parser.add_argument("out", type=Path, help="the part-worths file to write")
    write_partworths(parser.parse_args().out, population())
