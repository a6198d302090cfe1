"""False violations of general relativity, after Mezzasoma et al., arXiv:2603.15765."""
