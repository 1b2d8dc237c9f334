"""The relevant life course exposure model of Madathil et al. (2018)."""
