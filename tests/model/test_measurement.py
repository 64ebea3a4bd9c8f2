import pytest

from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace


def test_a_sweep_of_the_pulse_count():
    trace = Trace(1e-6, [0.2, 0.9, 0.5], [0.3, 0.1, 0.2], pulse_counts=[8, 2, 4])
    assert (trace.counts.tolist(), trace.signal.tolist()) == ([2, 4, 8], [0.9, 0.5, 0.2])
    assert trace.duration == pytest.approx([4e-6, 8e-6, 16e-6])
    part = trace.subset(trace.counts > 2)
    assert (part.pulses_text, part.error.tolist()) == ("4 to 8", [0.2, 0.3])


@pytest.mark.parametrize(("counts", "pulses"), [([1, 2], 2), ([1, 2.5], None), ([1], None)])
def test_bad_counts_are_refused(counts, pulses):
    with pytest.raises(InputError):
        Trace([1e-6, 1e-6], [1, 1], pulse_counts=counts, pulses=pulses)
