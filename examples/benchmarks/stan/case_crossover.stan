// Daily counts, with the strata's sums as a sparse product.
data { int N; int S; matrix[N, 2] x; vector[2] observed; vector[S] events; int v[N]; int u[S + 1]; vector[2] spread; }
transformed data { vector[N] ones = rep_vector(1, N); }
parameters { vector<multiplier=0.01>[2] b; }
model {
  b ~ normal(0, 2.5);
  target += dot_product(observed, b) - dot_product(events, log(csr_matrix_times_vector(S, N, ones, v, u, exp(x * b))));
}
generated quantities {
  real effect = b[1] / spread[1];
  real coef = b[2] / spread[2];
}
