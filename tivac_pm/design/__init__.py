"""Splines, the penalty's differences, and the coding of covariates."""
