"""What only the reproduction of Mezzasoma et al. (arXiv:2503.23304) and its follow-up studies need."""
