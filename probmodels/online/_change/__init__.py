"""``ChangeMonitor``: when the evidence of a change in a ``Baseline`` calls for an alarm."""
