// Two stages, and entry at whole ages. Onset is convolved with the Erlang sojourn, which needs far fewer operations
// than the filter. x holds each person's years before the last, one person after another.
data { int N; int M; matrix[M, 4] x; int first[N]; int last[N]; int y[N]; vector[N] observed; vector[4] centre; vector[4] spread; }
parameters { real<offset=-5> alpha; vector[4] b; real log_sojourn; }
model {
  vector[M] stays = log1m_inv_logit(alpha + x * b);
  vector[90] delay;  // the probability of each whole number of years, from 90 down to 1
  vector[N] terms;
  real rate = 2 / exp(log_sojourn);
  int at = 1;
  for (d in 1:90) delay[91 - d] = exp(-rate * (d - 1)) * (1 + rate * (d - 1)) - exp(-rate * d) * (1 + rate * d);
  for (i in 1:N) {
    int n = last[i];
    vector[n] begun = -expm1(cumulative_sum(segment(stays, at, n)));
    real at_entry = 1 - dot_product(head(begun, first[i] - 1), tail(delay, first[i] - 1));
    real before = 1 - dot_product(head(begun, n - 1), tail(delay, n - 1));
    real kept = (1 - dot_product(begun, tail(delay, n))) / before;
    terms[i] = log(before / at_entry) + (y[i] ? log1m(kept) : observed[i] * log(kept));
    at += n;
  }
  target += sum(terms);
  alpha ~ normal(0, 10);
  b[1] ~ normal(spread[1], spread[1]);
  tail(b, 3) ~ normal(0, 2.5);
  log_sojourn ~ normal(log(3), 0.75);
}
generated quantities {
  real intercept = alpha - dot_product(b ./ spread, centre);
  real exposure_power = b[1] / spread[1];
  real age_effect = b[2] / spread[2];
  real start_age_effect = b[3] / spread[3];
  real quit_effect = b[4] / spread[4];
  real sojourn_mean = exp(log_sojourn);
}
