"""The two-level model: a pair of random intercepts for each subject."""
