// Equal groups, of which the first has not lived period 3. The concentration is summed out over 6 to 32.
// Group weights are non-centred, in sklife's own coordinates: as plain simplexes they form a funnel and do not converge.
data { int J; int N; matrix[N, 3] x[J]; int y[J, N]; matrix[J, 3] total; real s; }
transformed data {
  vector[27] kappa;
  vector[27] constant;
  for (k in 1:27) {
    kappa[k] = k + 5;
    constant[k] = poisson_lpmf(k + 5 | 10) + (J - 1) * lgamma(kappa[k]);
  }
}
parameters {
  real alpha; real effect; simplex[3] weights; real<lower=0> effect_sd; real<lower=0> intercept_sd;
  vector[J] z_effect; vector[J] z_intercept; matrix[J - 1, 3] u; row_vector[2] u_young;
}
transformed parameters {
  vector[J] group_effect = effect + effect_sd * z_effect;
  vector[J] group_intercept = intercept_sd * z_intercept;
  matrix[J, 3] group_weights;
  real intercept;
  real log_prior = 0;
  {
    row_vector[3] shape = 10 * weights';
    row_vector[3] tilt = 0.55 * inv_sqrt(1 + shape);
    row_vector[3] logs = rep_row_vector(0, 3);
    for (j in 1:J) {
      int T = j == 1 ? 2 : 3;
      row_vector[T] v = j == 1 ? u_young : u[j - 1];
      row_vector[T] log_mass = log_inv_logit(v) ./ shape[1:T] + tilt[1:T] .* v + log1p(shape[1:T]);
      real log_total = log_sum_exp(log_mass);
      real lived = sum(shape[1:T]);
      for (t in 1:T) logs[t] += log_mass[t] - log_total;
      group_weights[j] = append_col(exp(log_mass - log_total), rep_row_vector(0, 3 - T));
      log_prior += lived * log_total - exp(log_total) - lgamma(lived) + sum(log(inv_logit(-v) ./ shape[1:T] + tilt[1:T]));
    }
    log_prior += log_sum_exp(constant + lgamma(kappa * (1 - weights[3])) + kappa * (logs * weights)
                             - J * (lgamma(kappa * weights[1]) + lgamma(kappa * weights[2])) - (J - 1) * lgamma(kappa * weights[3]));
  }
  intercept = alpha - mean(group_intercept) - dot_product(group_effect, rows_dot_product(group_weights, total));
}
model {
  target += log_prior;
  alpha ~ cauchy(0, 10);
  effect ~ cauchy(0, 2.5 / s);
  effect_sd ~ normal(0, 1 / s);
  intercept_sd ~ std_normal();
  z_effect ~ std_normal();
  z_intercept ~ std_normal();
  for (j in 1:J) y[j] ~ bernoulli_logit_glm(x[j], intercept + group_intercept[j], group_effect[j] * group_weights[j]');
}
