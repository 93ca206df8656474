"""The base class for a model of the user's own."""
