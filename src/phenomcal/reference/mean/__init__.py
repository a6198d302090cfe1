"""The signals that teach and test the learned mean."""
