"""Injection and recovery (Sec. IV of the paper)."""
