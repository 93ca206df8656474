"""Read a user's file as a table."""
