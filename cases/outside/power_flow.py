"""AC optimal power flow on MATPOWER's networks (Zimmerman and others, 2011), cut into regions.

Each region holds its buses' power balances, its generators' costs and its lines' ratings, with a
copy of the voltage at each neighbouring bus. The start is flat: every angle is zero.
"""

import argparse
import importlib
from dataclasses import dataclass

import networkx as nx
import numpy as np

from atc_mdao.cases.outside.judge import TABLE_HEAD, table_row
from atc_mdao.cases.outside.programme import Answer, Part, Programme, coordinate
from atc_mdao.cases.outside.rivals import ipopt, slsqp

NETWORKS = "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case39", "case57", "case118"


@dataclass(frozen=True)
class Network:
    """A programme in angles, voltages and generated power, with the bus of each function."""

    programme: Programme
    lines: nx.Graph
    buses: np.ndarray


def read(name: str) -> Network:
    from pypower import idx_brch, idx_bus, idx_cost, idx_gen
    from pypower.ext2int import ext2int
    from pypower.makeYbus import makeYbus

    case = ext2int(getattr(importlib.import_module(f"pypower.{name}"), name)())
    base, bus, gen, line = (case[key] for key in ("baseMVA", "bus", "gen", "branch"))
    count, sites = len(bus), gen[:, idx_gen.GEN_BUS].astype(int)
    ends = line[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
    # Ratings of thousands of MVA stand for none.
    rating = line[:, idx_brch.RATE_A] / base
    rated = (rating > 0) & (rating < 90)
    nodal, sending, _ = (each.toarray() for each in makeYbus(base, bus, line))
    admittance = np.vstack([nodal, sending[rated]])
    at = np.append(np.arange(count), ends[rated, 0])
    load = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base
    feeds = np.eye(count)[:, sites]
    square, linear, fixed = case["gencost"][: sites.size, idx_cost.COST :].T
    cuts = np.cumsum([count, count, sites.size])

    def values(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        angle, size, real, reactive = np.split(x, cuts)
        voltage = size * np.exp(1j * angle)
        power = voltage[at] * np.conj(admittance @ voltage)
        balance = power[:count] + load - feeds @ (real + 1j * reactive)
        cost = (square * base * real + linear) * base * real + fixed
        return np.concatenate([cost, balance.real, balance.imag, np.abs(power[count:]) ** 2])[rows]

    def jacobian(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        angle, size, real, _ = np.split(x, cuts)
        voltage = size * np.exp(1j * angle)
        current = np.conj(admittance @ voltage)
        moves = np.hstack([np.diag(1j * voltage), np.diag(voltage / size)])
        power = current[:, None] * moves[at] + voltage[at, None] * np.conj(admittance @ moves)
        balance = np.hstack([power[:count], -feeds, -1j * feeds])
        cost, flow = np.zeros((sites.size, x.size)), np.zeros((at.size - count, x.size))
        cost[:, cuts[1] : cuts[2]] = np.diag((2 * square * base * real + linear) * base)
        flow[:, : cuts[1]] = 2 * (np.conj(voltage[at] * current)[:, None] * power).real[count:]
        return np.vstack([cost, balance.real, balance.imag, flow])[rows]

    swing = np.pi * (bus[:, idx_bus.BUS_TYPE] != idx_bus.REF)
    least, most = (
        gen[:, each].T.ravel() / base
        for each in ([idx_gen.PMIN, idx_gen.QMIN], [idx_gen.PMAX, idx_gen.QMAX])
    )
    zeros, unlimited = np.zeros(2 * count), np.full(rated.sum(), -np.inf)
    lower = np.concatenate([-swing, bus[:, idx_bus.VMIN], least, zeros, unlimited])
    upper = np.concatenate([swing, bus[:, idx_bus.VMAX], most, zeros, rating[rated] ** 2])
    start = np.concatenate([np.zeros(count), np.ones(count), (least + most) / 2])
    start = np.clip(start, lower[: start.size], upper[: start.size])
    programme = Programme(name, start, lower, upper, sites.size, values, jacobian)
    buses = np.concatenate([sites, np.arange(count), at])
    return Network(programme, nx.Graph(ends.tolist()), buses)


def in_regions(network: Network, count: int) -> Answer:
    """Coordinate ``count`` regions of closely joined buses."""
    programme, parts = network.programme, []
    anywhere = programme.start + np.random.default_rng(0).uniform(0.1, 0.2, programme.start.size)
    for region in nx.community.greedy_modularity_communities(
        network.lines, cutoff=count, best_n=count
    ):
        rows = np.flatnonzero(np.isin(network.buses, list(region)))
        parts.append(Part(rows, np.flatnonzero(programme.jacobian(anywhere, rows).any(axis=0))))
    return coordinate(programme, parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NETWORKS)
    parser.add_argument("--regions", nargs="+", type=int, default=[2, 3, 5])
    arguments = parser.parse_args()
    networks = {name: read(name) for name in arguments.names}
    programmes = [each.programme for each in networks.values()]
    print(TABLE_HEAD)
    for count in arguments.regions:

        def solve(programme: Programme, count: int = count) -> Answer:
            return in_regions(networks[programme.name], count)

        print(table_row(f"{count} regions", programmes, solve), flush=True)
    for rival in (slsqp, ipopt):
        print(table_row(rival.__name__, programmes, rival), flush=True)


if __name__ == "__main__":
    main()
