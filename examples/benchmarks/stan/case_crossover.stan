// Daily counts, with the days sorted by stratum.
data { int N; int S; matrix[N, 2] x; vector[2] observed; vector[S] events; int v[N]; int u[S + 1]; vector[2] spread; }
transformed data { matrix[N, 2] sorted = x[v]; }
parameters { vector<multiplier=0.01>[2] b; }
model {
  vector[N] rate = exp(sorted * b);
  vector[S] total;
  for (k in 1:S) total[k] = sum(segment(rate, u[k], u[k + 1] - u[k]));
  b ~ normal(0, 2.5);
  target += dot_product(observed, b) - dot_product(events, log(total));
}
generated quantities {
  real effect = b[1] / spread[1];
  real coef = b[2] / spread[2];
}
