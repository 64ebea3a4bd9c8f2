"""spinapi has no offline mode, so its calls are recorded and run as the board's manual says."""

import runpy
import sys
from unittest import mock

from hardware.instruments import from_steps, highs

CONTINUE, STOP, LOOP, END_LOOP = range(4)


def load(path, run_name=None):
    board = mock.Mock()
    for call in (
        "init",
        "start_programming",
        "inst_pbonly",
        "stop_programming",
        "reset",
        "start",
        "stop",
    ):
        getattr(board, f"pb_{call}").return_value = 0
    with mock.patch.dict(sys.modules, spinapi=board):
        return runpy.run_path(str(path), run_name=run_name), board


def read(path):
    module, board = load(path)
    assert not board.mock_calls
    for index in range(len(module["PROGRAMS"])):
        board.reset_mock()
        module["load"](index)
        yield run([call.args for call in board.pb_inst_pbonly.mock_calls])


def run(program):
    """One pass: a loop round the whole program, which is the averaging, is played once."""
    assert len(program) <= 4094 and program[-1][1] == STOP
    for flags, _, _, length in program:
        assert flags >> 21 == 7 and length >= 14 and length % 2 == 0
    states, address, loops = [], 0, []
    while program[address][1] != STOP:
        flags, opcode, datum, length = program[address]
        states.append((length * 1e-9, flags & 0x1FFFFF))
        if opcode == LOOP and (not loops or loops[-1][0] != address):
            loops.append([address, datum if address else 1])
        address += 1
        if opcode == END_LOOP:
            assert loops[-1][0] == datum
            loops[-1][1] -= 1
            address = datum if loops[-1][1] else address
            loops = [loop for loop in loops if loop[1]]
    assert not loops and states[-1][1] == 0
    times, bits = zip(*states, strict=True)
    lasers, counting = (highs(times, [each & bit for each in bits]) for bit in (16, 32))
    levels = [{0: 0, 1: 1, 2: 1j, 4: -1, 8: -1j}[each & 15] for each in bits]
    return from_steps(zip(times, levels, strict=True), lasers=lasers, counting=counting)
