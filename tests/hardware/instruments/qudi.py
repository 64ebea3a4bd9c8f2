"""qudi's own loader, and its own sampler with Qt and the module framework mocked away."""

import importlib
import sys
from functools import cache
from types import SimpleNamespace
from unittest import mock

import numpy as np
from hardware.instruments import from_steps, highs
from outside import need

CHANNELS = {"a_ch1", "a_ch2", *(f"d_ch{number}" for number in range(1, 8))}
PARAMETERS = {
    "microwave_channel": "a_ch1",
    "microwave_frequency": 2.87e9,
    "microwave_amplitude": 0.25,
    "rabi_period": 80e-9,
    "laser_channel": "d_ch1",
    "sync_channel": "",
    "gate_channel": "",
    "laser_length": 3e-6,
    "laser_delay": 5e-7,
    "wait_time": 1e-6,
}


def objects():
    module = need("qudi.logic.pulsed.pulse_objects")
    if not hasattr(module.SamplingFunctions, "Sin"):
        module.SamplingFunctions.import_sampling_functions([])
    return module


def logic(path, sample_rate=1e9, **parameters):
    return SimpleNamespace(
        log=mock.Mock(),
        predefined_methods_import_path=[str(path.parent)],
        generation_parameters=PARAMETERS | parameters,
        pulse_generator_settings={
            "activation_config": ("all", CHANNELS),
            "sample_rate": sample_rate,
        },
    )


def method(path, **settings):
    """The plug-in's method as qudi's own loader finds it, and qudi's log."""
    stub = logic(path, **settings)
    with mock.patch.object(sys, "path", list(sys.path)):
        importlib.invalidate_caches()
        methods = objects().PulseObjectGenerator(stub).predefined_generate_methods
    sys.modules.pop(path.stem, None)
    assert not [call for call in stub.log.exception.mock_calls if path.parent.name in str(call)]
    stub.log.reset_mock()
    (name,) = (name for name in methods if name.startswith("spinfilter_"))
    return methods[name], stub.log


def _ends_a_point(information, laser, length):
    """qudi's own laser pulse does. That is the one it analyses, unless the program has readouts."""
    is_ignored = laser in information["laser_ignore_list"]
    if information["labels"][0] == "Readout":
        return is_ignored and length == PARAMETERS["laser_length"]
    return not is_ignored


def read(path):
    generate = method(path)[0]
    options = {"rf_amplitude": 0.1} if "rf_amplitude" in generate.__code__.co_varnames else {}
    (block,), (ensemble,), _ = generate(**options)
    assert ensemble.rotating_frame and list(ensemble.block_list) == [(block.name, 0)]
    information = ensemble.measurement_information
    points, elements, lasers = [], iter(block.element_list), 0
    steps, rf, lit, start, time = [], [], [], 0.0, 0.0
    for element in elements:
        length, lasers = element.init_length_s, lasers + element.laser_on
        if element.laser_on and information and _ends_a_point(information, lasers - 1, length):
            points.append(from_steps(steps, rf=rf, lasers=highs([s[0] for s in steps], lit)))
            time += length + next(elements).init_length_s + next(elements).init_length_s
            steps, rf, lit, start = [], [], [], time
            continue
        # Two samples a quarter period apart give the phase of qudi's own sine.
        sine, cosine = element.pulse_function["a_ch1"].get_samples(np.array([0, 0.25 / 2.87e9]))
        steps.append((length, (cosine + 1j * sine) / 0.25))
        lit.append(element.laser_on)
        if hasattr(tone := element.pulse_function["a_ch2"], "frequency"):
            phase = np.radians(tone.phase - 90) + 2 * np.pi * tone.frequency * start
            rf.append((time - start, length, [tone.amplitude / 0.1], tone.frequency, phase))
        time += length
    if not information:
        assert steps[-1][1] == 0
        return [from_steps(steps, rf=rf, lasers=highs([s[0] for s in steps], lit))]
    assert information["number_of_lasers"] == lasers and not steps
    if not information["alternating"]:
        return points
    for first, second in zip(points[::2], points[1::2], strict=True):
        turns = np.exp(1j * (second.phases - first.phases))
        np.testing.assert_allclose(turns, [1] * (len(turns) - 1) + [-1], atol=1e-9)
        np.testing.assert_array_equal(first.starts, second.starts)
    return points[::2]


@cache
def _sampler():
    objects()
    framework = ("core.statusvariable", "core.connector", "core.configoption", "core.module")
    others = ("util.paths", "util.network", "util.benchmark", "interface.pulser_interface")
    stubs = {f"qudi.{name}": mock.MagicMock() for name in framework + others}
    stubs["qudi.core.module"].LogicBase = object
    stubs["PySide6"] = mock.MagicMock()
    stubs["PySide6"].QtCore.Slot = lambda *_: lambda function: function
    with mock.patch.dict(sys.modules, stubs):
        module = importlib.import_module("qudi.logic.pulsed.sequence_generator_logic")
    return module.SequenceGeneratorLogic


def sample(blocks, ensemble, sample_rate=1e9, **parameters):
    """Each channel's samples, in volts if analog, as qudi would send them to the device."""
    sampler, own, written = _sampler(), mock.MagicMock(), {}

    def write_waveform(*, analog_samples, digital_samples, total_number_of_samples, **_):
        written.update(analog_samples | digital_samples)
        return total_number_of_samples, ["waveform"]

    own.get_block = {block.name: block for block in blocks}.get
    own.generation_parameters = PARAMETERS | parameters
    own.analyze_block_ensemble = lambda given: sampler.analyze_block_ensemble(own, given)
    own._sampling_ensemble_sanity_check.return_value = own._overhead_bytes = 0
    own._SequenceGeneratorLogic__sample_rate = sample_rate
    own._SequenceGeneratorLogic__analog_levels = [dict.fromkeys(CHANNELS, 2.0)]
    own.pulse_generator_constraints.waveform_length.step = 1
    own.pulsegenerator().get_constraints().waveform_length.max = 0
    own.pulsegenerator().write_waveform = write_waveform
    own._benchmark_write.estimate_time.return_value = own._info_on_estimated_upload_time = 0
    own._benchmark_write.estimate_speed.return_value = 0
    sampler.sample_pulse_block_ensemble(own, ensemble)
    assert not own.log.exception.mock_calls and not own.log.error.mock_calls
    return written
