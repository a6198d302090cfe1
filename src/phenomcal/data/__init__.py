"""What is analysed: injections, strain files, open data, noise curves and the search."""
