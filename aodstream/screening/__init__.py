"""Cloud tests, one per function, and the screens that list them."""
