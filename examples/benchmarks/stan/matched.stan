// One case in each set. The members are sorted by set, and `observed` is the sum of the cases' rows.
data { int N; int S; int T; matrix[N, T] x; vector[T] observed; int members[S]; real s; }
parameters { real b; simplex[T] weights; }
model {
  vector[T] slopes = b * weights;
  vector[N] eta = x * slopes;
  vector[S] log_total;
  int at = 1;
  for (k in 1:S) {
    log_total[k] = log_sum_exp(segment(eta, at, members[k]));
    at += members[k];
  }
  b ~ cauchy(0, 2.5);
  target += dot_product(observed, slopes) - sum(log_total);
}
generated quantities { real effect = b / s; }
