"""The figures and numbers of Albrecht and Plenio's paper, recomputed."""
