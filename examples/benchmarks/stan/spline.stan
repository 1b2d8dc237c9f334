// One free knot on each axis. The surface is computed once for each distinct pair of exposures.
data {
  int N; int U; int P; int pair[N]; int y[N]; vector[U] x; vector[U] z; matrix[N, P] c;
  matrix[2, 2] range; vector[2] spread; vector[P] unit; vector[P] centre;
}
transformed data { matrix[U, 3] plain = append_col(append_col(x, z), x .* z); }
parameters {
  real alpha; vector[8] b; vector[P] gamma;
  real<lower=range[1, 1], upper=range[1, 2]> kx; real<lower=range[2, 1], upper=range[2, 2]> kz;
}
model {
  vector[U] f = alpha + plain * [b[1], b[3], b[4]]';
  for (i in 1:U) {
    if (x[i] > kx) f[i] += (x[i] - kx) * (b[2] + b[5] * z[i]);
    if (z[i] > kz) f[i] += (z[i] - kz) * (x[i] > kx ? b[6] + b[7] * x[i] + b[8] * (x[i] - kx) : b[6] + b[7] * x[i]);
  }
  alpha ~ student_t(3, 0, 10);
  b ~ student_t(3, 0, 2.5);
  gamma ~ student_t(3, 0, 2.5);
  y ~ bernoulli_logit_glm(c, f[pair], gamma);
}
generated quantities {
  real knots_x = kx * spread[1];
  real knots_z = kz * spread[2];
  vector[P] coef = gamma ./ unit;
  real intercept = alpha - dot_product(coef, centre);
  vector[8] surface_coef = b ./ [spread[1], spread[1], spread[2], prod(spread), prod(spread), spread[2], prod(spread), prod(spread)]';
}
