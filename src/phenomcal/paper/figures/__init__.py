"""The paper's figures and the studies', drawn from finished results."""
