// A power curve under an estimated lag, with doses in SDs of their total. A curve needs each member's own dose, so the
// sparse matrix has a row for each. They are sorted by set, with the case first.
data { int N; int S; int U; int Z; vector[Z] w; int v[Z]; int u[N + 1]; vector[U] log_time; int members[S]; real s; }
parameters { real<lower=0> room; real<lower=0> dose_power; real<offset=log(10)> log_lag; }
transformed parameters {
  real slope;  // `room` above the floor at which some rate ratio is 0: a shift, so it needs no Jacobian
  real log_likelihood;
  {
    vector[N] curve = csr_matrix_times_vector(N, U, w, v, u, inv_logit(25 * (log_time - log_lag)));
    vector[S] own;
    vector[S] total;
    int at = 1;
    for (i in 1:N) curve[i] = pow(curve[i], dose_power);
    for (k in 1:S) {
      own[k] = curve[at];
      total[k] = sum(segment(curve, at, members[k]));
      at += members[k];
    }
    slope = room - 1 / max(curve);
    log_likelihood = sum(log1p(slope * own)) - sum(log(to_vector(members) + slope * total));
  }
}
model {
  target += log_likelihood + cauchy_lpdf(slope | 0, 2.5);
  dose_power ~ lognormal(0, 0.5);
  log_lag ~ normal(log(10), 1);
}
generated quantities {
  real effect = slope / s ^ dose_power;
  real lag = exp(log_lag);
}
