// The linear form. Rows 1 to S of the sparse matrix are the cases' doses, and the rest each set's total.
data {
  int S; int U; int Z; vector[Z] w; int v[Z]; int u[2 * S + 1]; vector[U] log_time; vector[S] members;
  real s; real lowest; int lognormal;
}
parameters { real<lower=lowest> effect; real log_lag; real log_cv[lognormal]; }
model {
  vector[U] weight;
  vector[2 * S] excess;
  if (lognormal) {
    real spread = log1p_exp(2 * log_cv[1]);
    weight = Phi((log_time - (log_lag + spread)) / sqrt(spread));
  } else {
    weight = inv_logit(25 * (log_time - log_lag));
  }
  excess = effect * csr_matrix_times_vector(2 * S, U, w, v, u, weight);
  target += sum(log1p(head(excess, S))) - sum(log(members + tail(excess, S)));
  effect ~ cauchy(0, 2.5 / s);
  log_lag ~ normal(log(10), 1);
  log_cv ~ normal(log(0.4), 0.75);
}
generated quantities {
  real lag = exp(log_lag);
  real latency_mode = lag;
  real latency_cv[lognormal] = exp(log_cv);
}
