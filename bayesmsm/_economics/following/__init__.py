"""Following a cohort, in cycles or in continuous time, to the totals on which amounts are paid."""
