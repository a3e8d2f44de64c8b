// Panel data with dated deaths: one matrix exponential for each distinct gap and set of covariates.
data {
  int n_states, n_moves, n_columns, n_patterns, n_distinct, n_kinds;
  array[n_moves] int source, sink;
  matrix[n_patterns, n_columns] design;
  array[n_distinct] int pattern;
  vector[n_distinct] gap;
  array[n_kinds] int interval, before, after, count;
}
parameters {
  row_vector[n_moves] log_rate;
  matrix[n_columns, n_moves] effect;
}
model {
  array[n_patterns] matrix[n_states, n_states] Q;
  array[n_distinct] matrix[n_states, n_states] P;
  matrix[n_patterns, n_moves] rate = exp(rep_matrix(log_rate, n_patterns) + design * effect);
  for (k in 1:n_patterns) {
    Q[k] = rep_matrix(0, n_states, n_states);
    for (j in 1:n_moves) {
      Q[k, source[j], sink[j]] = rate[k, j];
      Q[k, source[j], source[j]] -= rate[k, j];
    }
  }
  for (d in 1:n_distinct) P[d] = matrix_exp(Q[pattern[d]] * gap[d]);
  for (i in 1:n_kinds) {
    int d = interval[i];
    if (after[i] == n_states) target += count[i] * log(P[d, before[i]] * Q[pattern[d], :, n_states]);
    else target += count[i] * log(P[d, before[i], after[i]]);
  }
  log_rate ~ normal(-2, 2);
  to_vector(effect) ~ std_normal();
}
