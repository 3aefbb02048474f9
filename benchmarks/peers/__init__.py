"""Other ways to fit the same model. Each has the terms 1 and x, on equal cubic segments."""
