"""Fit the learned mean to its teachers, and measure what it leaves."""
