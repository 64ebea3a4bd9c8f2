// One round of the three-qubit code against bit flips.
OPENQASM 3.0;
include "stdgates.inc";
qubit ancilla;
qubit[3] data;
bit[2] syndrome;
bit[3] result;

// Encode (|000> + |111>)/sqrt(2), and flip the middle qubit half the time.
h data[0];
cx data[0], data[1];
cx data[0], data[2];
rx(pi / 2) data[1];

// Read the two parities.
cx data[0], ancilla;
cx data[1], ancilla;
syndrome[0] = measure ancilla;
reset ancilla;
cx data[1], ancilla;
cx data[2], ancilla;
syndrome[1] = measure ancilla;

// Correct the flip, and read the data.
if (syndrome == 1) x data[0];
if (syndrome == 3) x data[1];
if (syndrome == 2) x data[2];
result = measure data;
