"""Single values in their many spellings: numbers, times, time zones and points."""
