"""Newton-Raphson, the choice of lambda, and resampling."""
