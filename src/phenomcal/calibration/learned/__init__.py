"""The learned mean of IMRPhenomXPHM's error: its form, its network, and where it is used."""
