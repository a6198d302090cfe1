"""One signal under the stock and the aware model: an injection, a real event, or a finished run."""
