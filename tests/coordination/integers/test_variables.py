"""What cannot be discrete is refused at set-up, by name."""

import numpy as np
import openmdao.api as om
import pytest

from atc_mdao import ATCDriver, InputError

from ..models import pair, part, set_up


class Switched(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("plies", 3)
        self.add_output("mass")


def model():
    a = part("f = x + y + z", {"x": {"lower": 0, "upper": 9, "units": "mm"}, "y": {"lower": 0}},
             x={"units": "mm"})  # fmt: skip
    a.add_subsystem("skin", Switched(), promotes=["*"])
    return pair(a, part("f = x", x={"units": "cm"}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"integers": ["a.xx"]}, "'a.xx' is not a design variable.*Did you mean 'a.x'"),
        ({"integers": ["a.z"]}, "'a.z' is not a design variable"),
        ({"choices": {"a.f": [1]}}, "'a.f' is not a design variable"),
        ({"integers": ["a.y"]}, "'a.y' needs a finite lower and upper bound"),
        ({"integers": ["a.plies"]}, "'a.plies' is an OpenMDAO discrete variable"),
        ({"choices": {"a.skin.plies": [1]}}, "'a.skin.plies' is an OpenMDAO discrete variable"),
        ({"choices": {"a.y": []}}, "choices for 'a.y' are empty"),
        *(
            ({"choices": {"a.y": bad}}, "choices for 'a.y' must be a list of finite numbers")
            for bad in (["oak"], [1, np.nan], 3, None, [[1, 2], [3]], "12")
        ),
        ({"integers": ["a.x", "b.x"]}, "'a.x' and 'b.x' are linked, but count in different units"),
        ({"integers": ["a.y", "a.z"]}, "'a.y' needs.*\n'a.z' is not"),
    ],
)
def test_refused_at_set_up(options, cause):
    with pytest.raises(InputError, match=cause):
        set_up(model(), **options).final_setup()


@pytest.mark.parametrize("options", [{"integers": "a.x"}, {"integers": [1]}, {"choices": ["a.x"]}])
def test_an_option_of_the_wrong_kind(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ATCDriver(**options)
