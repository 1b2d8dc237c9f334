// Daily counts at sites with equally many days, sorted by site and stratum. Slopes are percents for one SD.
// They are centred, since each site's own error is well below the spread between sites.
data { int J; int N; int S; matrix[N, 1] x[J]; vector[J] observed; vector[S] events[J]; int days[S]; real spread; }
parameters { real mu; real<lower=0> tau; vector[J] b; }
model {
  for (j in 1:J) {
    vector[N] rate = exp(x[j] * b[j:j]);
    vector[S] total;
    int at = 1;
    for (k in 1:S) {
      total[k] = sum(segment(rate, at, days[k]));
      at += days[k];
    }
    target += -dot_product(events[j], log(total));
  }
  target += dot_product(observed, b);
  mu ~ normal(0, 250);
  tau ~ normal(0, 50);
  b ~ normal(mu, tau);
}
generated quantities {
  real effect = 0.01 * mu / spread;
  real effect_sd = 0.01 * tau / spread;
  vector[J] site_effect = 0.01 * b / spread;
  real new_site_effect = normal_rng(effect, effect_sd);
}
