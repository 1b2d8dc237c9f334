data { int N; int T; matrix[N, T] x; vector[T] centre; int y[N]; real s; }
parameters { real alpha; real effect; simplex[T] weights; }
model {
  alpha ~ cauchy(0, 5);
  effect ~ cauchy(0, 2.5 / s);
  y ~ bernoulli_logit_glm(x, alpha, effect * weights);
}
generated quantities { real intercept = alpha - effect * dot_product(centre, weights); }
