"""Hypothesis strategies for registers and sequences."""

from hypothesis import strategies as st

from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import Block, Sequence

couplings = st.floats(-3e5, 3e5).map(lambda value: round(value, 3))
names = st.text(min_size=1, max_size=8).filter(str.strip)
spins = st.builds(Spin, names, couplings, couplings, isotope=st.sampled_from(sorted(ISOTOPES)))
registers = st.builds(
    Register,
    st.floats(0.011, 0.1),
    st.sampled_from(sorted(CONTROLS)),
    st.lists(spins, min_size=1, max_size=3, unique_by=lambda spin: spin.name),
)
blocks = st.builds(
    Block, st.lists(st.floats(1e-8, 5e-6), min_size=1, max_size=4), st.integers(1, 7)
)
sequences = st.builds(Sequence, st.lists(blocks, min_size=1, max_size=3))
