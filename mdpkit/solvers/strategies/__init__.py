"""Ways to take a problem apart, so that the algorithms meet only the forms that they can solve."""
