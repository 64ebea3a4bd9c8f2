"""Every public function says what it returns, and has an example that runs."""

import doctest
import inspect
import sys

import pytest

import spinfilter as sf


@pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")
@pytest.mark.parametrize("name", sf.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = getattr(sf, name)
    text = inspect.getdoc(value)
    if not isinstance(value, type):
        assert "\nExamples:\n" in text and ">>>" in text
        assert "\nReturns:\n" in text or inspect.signature(value).return_annotation is None
    names = vars(sys.modules[inspect.unwrap(value).__module__]) | {"__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
