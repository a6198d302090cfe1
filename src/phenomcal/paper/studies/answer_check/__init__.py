"""Is the page's answer right? It is checked against a surrogate's own posterior."""
