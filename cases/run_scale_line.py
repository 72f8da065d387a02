"""The paper's study as a plain OpenMDAO run script. The respondents are synthetic.

Run it with ``python``, or draw its model with ``openmdao n2``.
"""

import openmdao.api as om

from atc_mdao import ATCDriver, ProductLine, load_case, plan_line


def main() -> None:
    problem = om.Problem(ProductLine(load_case()), driver=ATCDriver(), reports=False)
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.setup()
    study = plan_line(problem)
    problem.cleanup()

    for stage in study.stages:
        print(f"{stage.name:<22}${stage.audit.profit:,.0f} in {stage.iterations} iterations")
    print("prices", problem.get_val("marketing.price").round(2))
    print("first product's cover length", problem.get_val("design_1.product.cover_length", "cm"))
    print("fleet", dict(study.plan.machines))
    print(f"The respondents are synthetic. Cases are in {problem.get_outputs_dir()}.")


if __name__ == "__main__":
    main()
