// Equal groups, of which the first has not lived period 3. The concentration is summed out over 6 to 32.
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
  vector[J] z_effect; vector[J] z_intercept; simplex[2] young; simplex[3] others[J - 1];
}
transformed parameters {
  vector[J] group_effect = effect + effect_sd * z_effect;
  vector[J] group_intercept = intercept_sd * z_intercept;
  matrix[J, 3] group_weights;
  real intercept;
  group_weights[1] = append_row(young, 0)';
  for (j in 2:J) group_weights[j] = others[j - 1]';
  intercept = alpha - mean(group_intercept) - dot_product(group_effect, rows_dot_product(group_weights, total));
}
model {
  vector[3] logs = append_row(log(young), 0);
  vector[27] terms;
  for (j in 1:(J - 1)) logs += log(others[j]);
  terms = constant + lgamma(kappa * (1 - weights[3])) + kappa * dot_product(weights, logs)
          - J * (lgamma(kappa * weights[1]) + lgamma(kappa * weights[2])) - (J - 1) * lgamma(kappa * weights[3]);
  target += log_sum_exp(terms) - sum(logs);
  alpha ~ cauchy(0, 10);
  effect ~ cauchy(0, 2.5 / s);
  effect_sd ~ normal(0, 1 / s);
  intercept_sd ~ std_normal();
  z_effect ~ std_normal();
  z_intercept ~ std_normal();
  for (j in 1:J) y[j] ~ bernoulli_logit_glm(x[j], intercept + group_intercept[j], group_effect[j] * group_weights[j]');
}
