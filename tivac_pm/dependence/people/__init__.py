"""The two-level model: each subject has their own levels, and may have slopes and slow swings."""
