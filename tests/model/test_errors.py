import pytest

from spinfilter.model.errors import InputError, choose, unknown
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import CONTROLS


def test_names_are_taken_in_any_case_unless_that_is_ambiguous():
    assert choose("sequence", "CPMG", ["udd", "cpmg"]) == "cpmg"
    assert choose("isotope", "²⁹si", ISOTOPES) == "29Si"
    assert choose("control", "0, −1", CONTROLS) == "0,-1"
    assert choose("spin", "ca", ["Ca", "ca"]) == "ca"
    with pytest.raises(InputError, match="could be 'Ca' or 'ca'"):
        choose("spin", "CA", ["Ca", "ca"])


@pytest.mark.parametrize(
    ("given", "known", "hint"),
    [
        ("0,1", CONTROLS, "did you mean '0,+1'?"),
        ("-1,1", CONTROLS, "did you mean '-1,+1'?"),
        ("C-13", ISOTOPES, "did you mean '13C'?"),
        ("cmpg", ["udd", "cpmg"], "did you mean 'cpmg'?"),
        ("0,-2", CONTROLS, "choose from"),
        ("13N", ISOTOPES, "choose from"),
        ("xy32", ["xy4", "xy8", "xy16"], "choose from"),
        ("pdd", ["udd", "cpmg"], "choose from"),
        ("C81", ["C8", "C18"], "choose from"),
    ],
)
def test_a_hint_corrects_the_spelling_and_never_the_physics(given, known, hint):
    assert hint in str(unknown("name", given, known))
