"""The models of a second opinion: their files and packages, and their generators for bilby."""
