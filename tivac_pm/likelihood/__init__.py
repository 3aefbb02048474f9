"""The graph's log-likelihood and its derivatives, compiled. Both engines run on it."""
