"""The kinds of result, and the public functions that take any of them."""
