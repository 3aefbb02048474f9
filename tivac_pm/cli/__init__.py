"""Arguments in; files and a summary out."""
