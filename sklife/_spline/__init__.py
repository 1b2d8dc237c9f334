"""The bivariate spline model of Di Credico et al. (2019)."""
