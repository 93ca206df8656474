"""Write and read saved objects. It imports no family."""
