"""The marketing subproblem."""

import numpy as np
import openmdao.api as om

from atc_mdao.components.competitor_prices import CompetitorPrices
from atc_mdao.components.demand import Demand
from atc_mdao.components.equations.horizon import Horizon
from atc_mdao.components.profit import Profit
from atc_mdao.components.scenario_demand import ScenarioDemand


class Marketing(om.Group):
    """Sets prices and targets for the most profit (Eq. 2), selling no more than demand (Eq. 1).

    The targets are z_j, V_j, C, T_jm and, where the design decides it, c_j.
    """

    def initialize(self) -> None:
        declare = self.options.declare
        declare("demand", types=dict, recordable=False, desc="The options of Demand")
        declare("material_cost", desc="c: the constant, or a start for its target")
        declare("material_cost_varies", False, types=bool)
        declare("typical_volume", desc="The size of a product's volume")
        declare("typical_time", types=np.ndarray, desc="The size of its time on each machine")
        declare("horizon", Horizon(), recordable=False, desc="The periods and their scenarios")
        declare("kept", 1.0, desc="The share of a price that the retailer leaves to us")
        declare("price_range", None, desc="The lowest and highest price, if not the surveyed ones")
        declare("held", None, desc="The characteristics of the first products, if those are held")
        declare("must_sell", None, desc="Which products are made for all their buyers, if any")
        declare("chosen_levels", None, desc="By product, a one for each level that it starts with")

    def setup(self) -> None:
        options, demand, horizon = self.options, self.options["demand"], self.options["horizon"]
        count, levels = demand["products"], demand["levels"]
        lowest = np.tile([surveyed[0] for surveyed in levels], (count, 1))
        highest = np.tile([surveyed[-1] for surveyed in levels], (count, 1))
        span, volume, times = highest - lowest, options["typical_volume"], options["typical_time"]
        revenue = count * volume * highest[0, -1] * horizon.weights.sum()
        dearest = highest[0, -1]
        if options["price_range"] is not None:
            lowest[:, -1], highest[:, -1] = options["price_range"]
        held = np.zeros((0, len(levels) - 1)) if options["held"] is None else options["held"]
        lowest[: len(held), :-1] = highest[: len(held), :-1] = held
        middle, times = (lowest + highest) / 2, np.tile(times, horizon.by_scenario(count, 1))

        targets = self.add_subsystem("targets", om.IndepVarComp(), promotes=["*"])
        if levels[1:]:
            targets.add_output("characteristics", middle[:, :-1], desc="z")
        targets.add_output("price", middle[:, -1], units="USD", desc="p")
        targets.add_output("volume", np.zeros(horizon.by_scenario(count)), desc="V")
        targets.add_output("material_cost", np.full(count, options["material_cost"]), units="USD")
        targets.add_output("production_cost", 0.0, units="USD", desc="C")
        if options["chosen_levels"] is not None:
            targets.add_output("levels", options["chosen_levels"], desc="One for each level chosen")
        if demand.get("price_game") is not None:
            answer = self.add_subsystem("competitors", CompetitorPrices(**demand), promotes=["*"])
            answer.linear_solver = om.DirectSolver(assemble_jac=False)
        self.add_subsystem("choice", Demand(**demand), promotes=["*"])
        by_scenario = []
        if horizon.scenarios > 1:
            outlook = ScenarioDemand(products=count, horizon=horizon)
            self.add_subsystem("outlook", outlook, promotes=["*"])
            by_scenario.append(("demand", "scenario_demand"))
        existing = demand.get("existing") is not None
        accounts = Profit(products=count, horizon=horizon, kept=options["kept"], existing=existing)
        self.add_subsystem("accounts", accounts, promotes=[*by_scenario, "*"])

        if levels[1:]:
            self.add_design_var("characteristics", lowest[:, :-1], highest[:, :-1], span[:, :-1])
        self.add_design_var("price", lowest[:, -1], highest[:, -1], span[:, -1])
        self.add_design_var("volume", lower=0.0, ref=volume)
        if times.size:
            targets.add_output("machine_time", np.zeros(times.shape), units="s", desc="T")
            self.add_design_var("production_cost", ref=revenue)
            self.add_design_var("machine_time", ref=times)
        if options["material_cost_varies"]:
            is_held, costs = np.arange(count) < len(held), options["material_cost"]
            lower, upper = np.where(is_held, costs, -np.inf), np.where(is_held, costs, np.inf)
            self.add_design_var("material_cost", lower, upper, ref=dearest)
        least = None
        if options["must_sell"] is not None:
            least = np.tile(np.where(options["must_sell"], 0.0, -np.inf), horizon.scenarios)
        self.add_constraint("unsold", lower=least, upper=0.0, ref=volume)
        self.add_objective("profit", scaler=-1 / revenue)

    def withdraw(self, slots: tuple[int, ...]) -> None:
        """Take some products off sale, and put the others on it, after set-up."""
        for component in self.system_iter(typ=(Demand, CompetitorPrices)):
            component.options["withdrawn"] = slots
