"""The figures and the report of the rental study. They load Matplotlib, so `views` is imported only to draw."""
