"""A gate's figures with real pulses or coupled nuclei, from state vectors.

The control and the nuclei that matter most, the core, evolve together with nothing left out. Each
other nucleus acts on them as a classical spin: it detunes the pulses, shifts its neighbours, and
makes the control's phase wander from pulse to pulse as much as its own entanglement would. What it
does over the whole gate is known from the quick model, and multiplies the result.
"""
