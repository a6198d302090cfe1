"""From strain to one signal: the bank of templates, the trigger, and the checks on the data."""
