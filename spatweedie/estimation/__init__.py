"""Row sums, the bordered solve, descent, penalty selection and covariance. Arrays only."""
