"""The compartmental hidden Markov model of Chadeau-Hyam et al. (2014)."""
