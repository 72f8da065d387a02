from math import inf

import numpy as np
import pytest

from atc_mdao import InputError, load_case
from atc_mdao.planning.case import Machine, Operation, Part

HOURS = "hours_per_period = 1"
PARTWORTHS = 'partworths = "partworths.csv"'
WITH_SECONDS = (HOURS, f'{HOURS}\nseconds = "seconds.csv"')
WITH_RIVALS = (PARTWORTHS, f'{PARTWORTHS}\ncompetitors = "rivals.csv"')
BRANDED = "none,area=10,area=20,price=10,price=30,brand=Acme,brand=Zenith\n0,0,2,0,-2,0.5,-1\n"


def fixing(lines):
    return ("[market]", f"[line.fixed]\n{lines}\n[market]")


def faults_of(*arguments, **keywords):
    with pytest.raises(InputError) as caught:
        load_case(*arguments, **keywords)
    return caught.value.faults


def test_the_reference_case_is_read_as_written(data):
    case = load_case(data / "reference" / "case.toml")
    assert (case.name, case.line_sizes, case.warnings) == ("Scale line, nine presses", (4,), ())
    factory, market = case.factory, case.market
    assert factory.machines[1] == Machine("Minster P2H-100", 19.4, 25, 250_000, 26, 112, 60)
    assert factory.parts[2] == Part("long_lever", 2, 0.28)
    assert factory.operations[1] == Operation("cover", "bend", 100, 3, 8.8)
    assert (factory.seconds_per_machine, factory.capital_budget) == (7_488_000, inf)
    assert (market.size, market.synthetic, market.fixed_utilities) == (5e6, True, None)
    assert market.characteristics == ("capacity", "aspect_ratio", "area", "tick_gap", "number_size")
    assert (market.none[0], market.partworths["price"][1, 4]) == (13.6476, -3.2025)
    assert market.weights == pytest.approx(np.full(500, 0.002))


def test_the_built_in_case_has_the_papers_factory(data):
    assert load_case().factory == load_case(data / "reference").factory


def test_the_number_of_products_can_be_a_range_or_be_overridden(tray):
    folder = tray(case_toml=("products = 2", "products = [2, 4]"))
    assert load_case(folder).line_sizes == (2, 3, 4)
    assert load_case(folder, products=np.int64(100)).line_sizes == (100,)
    assert load_case(folder, products=(1, 2)).line_sizes == (1, 2)
    assert faults_of(folder, products=0) == ("products: a line has at least one product.",)


def test_the_fingerprint_follows_content_and_not_place(tray):
    original = load_case(tray()).fingerprint
    assert load_case(tray("moved", case_toml=("1000", "1e3  # buyers"))).fingerprint == original
    changes = [
        {"case_toml": ("1000", "1001")},
        {"design_py": ("2 * width", "2.1 * width")},
        {"machines_csv": ("500", "501")},
        {"partworths_csv": ("-2", "-2.0001")},
        {"operations_csv": ("15", "16")},
    ]
    changed = {load_case(tray(**change)).fingerprint for change in changes}
    assert len(changed | {original, load_case(tray(), products=3).fingerprint}) == 7


def test_fixed_attributes_leave_the_designs_hands(tray):
    case = load_case(tray(case_toml=fixing('Brand = ["zenith", "Acme"]'), partworths_csv=BRANDED))
    assert case.market.fixed_attributes == ({"brand": "Zenith"}, {"brand": "Acme"})
    assert case.market.fixed_utilities.tolist() == [[-1], [0.5]]
    assert case.market.characteristics == ("area",)


def test_a_competitor_between_levels_lies_on_the_natural_spline(tray):
    case = load_case(
        tray(
            case_toml=WITH_RIVALS,
            partworths_csv="area=10,area=15,area=20,price=10,price=30\n0,1,0,0,-2\n",
            rivals_csv="product,area,price,notes\nRival,12.5,$15,seen in May\n",
        )
    )
    # The natural spline through (0, 0), (1, 1), (2, 0) is 1.5 t - 0.5 t³ on its first piece.
    assert case.market.competitors["Rival"] == pytest.approx([0.6875 - 0.5])
    assert case.market.none == [-inf]


def test_a_factory_with_no_stamping_needs_no_stamping_columns(tray):
    factory = load_case(
        tray(
            case_toml=WITH_SECONDS,
            machines_csv="machine,machine_rate,operator_rate,investment\nMIG-1,1,2,3\nRobot,4,5,6\n",
            operations_csv="part,operation\npan,weld\n",
            seconds_csv="Part,Operation,mig 1,ROBOT\nPan,Weld,40,\n",
        )
    ).factory
    assert factory.machines[0] == Machine("MIG-1", 1, 2, 3)
    assert factory.operations == (Operation("pan", "weld", seconds={"MIG-1": 40}),)


def test_names_keep_their_spelling_unless_the_design_has_outputs_for_them(tray):
    factory = load_case(
        tray(
            design_py=(
                '"area',
                '"side_wall_material_cost = width", "side_wall_cut_off_force = width", "area',
            ),
            parts_csv="part,per_product,material_cost\nPAN,1,2\nSide Wall,4,\nCarry Handle,2,1\n",
            operations_csv=("pan,draw,15,2,1", "pan,Deep Draw,15,2,NA\nside wall,Cut-off,,1,"),
        )
    ).factory
    assert [part.name for part in factory.parts] == ["pan", "side_wall", "Carry Handle"]
    assert factory.operations == (
        Operation("pan", "Deep Draw", 15, 2, 0),
        Operation("side_wall", "cut_off", 0, 1, 0),
    )


def test_faults_in_every_file_come_at_once(tray):
    folder = tray(
        case_toml=[("size", "sise"), ("products = 2", "products = 2.5")],
        design_py=("area =", "surface ="),
        machines_csv=[("Large", "small"), ("16", "-16")],
        parts_csv=("0.5", "cheap"),
        operations_csv=("15,2", "95,"),
    )
    assert sorted(faults_of(folder)) == [
        "case.toml, [line] products: 2.5 is not a whole number.",
        "case.toml, [market] sise: unknown key. Did you mean [market] size?",
        "design 'design.py:Tray': it has no output for the survey's attribute area. "
        "Add one, or fix the attribute under [line.fixed], or list it in a levels table.",
        "machines.csv, row 2, column machine_rate: -16 is negative.",
        "machines.csv, row 3, column machine: 'small' is already in row 2.",
        "operations.csv, row 2, column strokes: the number is missing.",
        "operations.csv, row 2: no machine can do pan draw: it needs a force of 95, and the "
        "strongest has 90.",
        "parts.csv, row 3, column material_cost: 'cheap' is not a number.",
    ]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("[line]", "format = 2\nnovelty = 1\n[line]"), "has format 2, and this version"),
        (("size = 1000\n", ""), "[market] size: the key is missing"),
        (("1000", "-5"), "-5 is negative"),
        (("1000", "0"), "must be above zero"),
        (("1000", "nan"), "must be finite"),
        (("1000", "1" + "0" * 400), "must be finite"),
        (("1000", "true"), "expected a number"),
        (("1000", '"1,000"'), "ambiguous"),
        (("1000", "1,000"), "line 6: cannot read 'size = 1,000'. Write a number with a decimal"),
        (("1000", "$1000"), "no symbol or separator"),
        (('"parts.csv"', "“parts.csv”"), "curly quotation marks"),
        (('"parts.csv"', "parts.csv"), "Put text in quotation marks"),
        (('"parts.csv"', '"data\\parts.csv"'), "Write a path with /"),
        (('"parts.csv"', '"tables\\new.csv"'), "Write a path with /"),
        (('"parts.csv"', '"absent.csv"'), "absent.csv: no such file"),
        (("hours_per_period", "hours per period"), "Join the words"),
        (("size = 1000", "size = 1000\nsize = 2"), "given twice"),
        (("size = 1000", "size = 1000\nSize = 2"), "given twice"),
        (("size = 1000", "size = 1000\nsynthetic = 3"), "expected true or false"),
        (
            ("size = 1000", "size = 1000\ncapital_budget = 3"),
            "Did you mean [factory] capital_budget?",
        ),
        (("products = 2", "products = [3, 1]"), "runs backwards"),
        (("products = 2", "products = [1, 2, 3]"), "a range such as"),
        (("products = 2", "products = 1000000000"), "limit of 200 products"),
        ((HOURS, f"{HOURS}\ndiscount_rate = 8"), 'would be 800%. Write 0.08 or "8%"'),
        ((HOURS, f"{HOURS}\ndiscount_rate = 0,08"), "decimal point"),
        (fixing("price = 20"), "price is decided by the study"),
        (fixing("area = 15"), "it produces area, so the case cannot fix"),
        (fixing("colour = 'red'"), "[line.fixed] colour: the survey has no such attribute"),
    ],
)
def test_a_bad_setting_is_one_fault(tray, edit, message):
    (fault,) = faults_of(tray(case_toml=edit))
    assert message in fault


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"machines_csv": ("investment", "investmnet")},
            "column investmnet: unknown column. Did you mean 'investment'?",
        ),
        ({"machines_csv": (",60,", ",,")}, "row 2, column strokes_per_min: the number is missing"),
        ({"machines_csv": (",60,", ",0,")}, "must be above zero"),
        ({"machines_csv": ("Small", "")}, "row 2, column machine: the name is missing"),
        (
            {
                "machines_csv": [
                    ("investment", "investment,owned"),
                    ("100", "100,1.5"),
                    ("500", "500,"),
                ]
            },
            "not a whole number",
        ),
        (
            {
                "machines_csv": [
                    ("investment", "investment,owned,max_count"),
                    ("100", "100,3,2"),
                    ("500", "500,,"),
                ]
            },
            "2 is fewer than the 3 owned",
        ),
        (
            {
                "machines_csv": [
                    ("investment", "investment,max_count"),
                    ("100", "100,0"),
                    ("500", "500,0"),
                ]
            },
            "has a max_count of 0",
        ),
        (
            {"parts_csv": "part,material_cost\npan,1\n"},
            "parts.csv: the column per_product is missing",
        ),
        ({"parts_csv": "part,per_product,material_cost\n"}, "there are no parts"),
        (
            {"parts_csv": ("handle,2,0.5\n", "".join(f"p{n},1,1\n" for n in range(500)))},
            "over the limit of 500",
        ),
        ({"operations_csv": ("pan,", "pans,")}, "unknown part 'pans'. Did you mean 'pan'?"),
        ({"operations_csv": ("2,1\n", "2,1\nPan,Draw,1,1,1\n")}, "is already in row 2"),
        ({"operations_csv": ("2,1\n", "0,NA\n")}, "would take no time"),
        (
            {"partworths_csv": "area=10,area=20,price=10,price=30\n0,1,1,0\n"},
            "demand sets no bound on price. Add a column none",
        ),
        ({"partworths_csv": "none,area=10,area=20\n0,1,1\n"}, "no price columns"),
        ({"partworths_csv": BRANDED}, 'Fix it under [line.fixed], as in brand = "Acme"'),
        (
            {"partworths_csv": BRANDED, "case_toml": fixing("brand = 'Acne'")},
            "Did you mean 'Acme'?",
        ),
        (
            {"partworths_csv": BRANDED, "case_toml": fixing("brand = ['Acme']")},
            "up to 2 products but the list has 1",
        ),
        (
            {"case_toml": WITH_RIVALS, "rivals_csv": "product,area,price\nR,21,20\n"},
            "rivals.csv, row 2, column area: 21.0 is outside the surveyed range",
        ),
        (
            {"case_toml": WITH_RIVALS, "rivals_csv": "product,area\nR,20\n"},
            "the column price is missing",
        ),
        (
            {"case_toml": WITH_RIVALS, "rivals_csv": "product,area,price\nR,20,10\nr,20,10\n"},
            "already in row 2",
        ),
        (
            {"case_toml": WITH_SECONDS, "seconds_csv": "part,operation,Small\npan,draw,\n"},
            "its row of the seconds table is blank",
        ),
        (
            {"case_toml": WITH_SECONDS, "seconds_csv": "part,operation,Small\npan,draw,0\n"},
            "must be above zero",
        ),
        (
            {"case_toml": WITH_SECONDS, "seconds_csv": "part,operation,Small\npan,drew,3\n"},
            "has no pan drew. Did you mean 'draw'?",
        ),
        (
            {"case_toml": WITH_SECONDS, "seconds_csv": "part,operation,Small,Larg\npan,draw,3,4\n"},
            "column Larg: unknown column",
        ),
    ],
)
def test_a_bad_table_is_one_fault(tray, changes, message):
    (fault,) = faults_of(tray(**changes))
    assert message in fault


def test_presses_and_other_machines_must_each_have_work_that_they_can_do(tray):
    changes = {
        "case_toml": WITH_SECONDS,
        "operations_csv": ("2,1\n", "2,1\nhandle,weld,,,\n"),
        "seconds_csv": "part,operation,Welder\nhandle,weld,4\n",
    }
    machines = "machine,machine_rate,operator_rate,investment\nWelder,1,2,3\nOven,1,2,3\n"
    idle, impossible = faults_of(tray(machines_csv=machines, **changes))
    assert "row 3: Oven can do nothing" in idle
    assert "no machine can do pan draw: the seconds table does not list it" in impossible


def test_a_path_that_is_no_case_is_refused(tray, tmp_path):
    assert "has no case.toml" in faults_of(tmp_path)[0]
    assert "no such file or folder" in faults_of("absent")[0]
    assert "expected a case's folder" in faults_of(tray() / "parts.csv")[0]
