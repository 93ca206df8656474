"""What families share. ``pymc`` and ``conjugate`` never import each other."""
