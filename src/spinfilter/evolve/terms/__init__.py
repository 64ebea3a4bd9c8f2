"""The quick model of a gate, one file for each term of its score. `scorer.TERMS` lists them."""
