"""One signal under the original and the aware model: a real event, or a finished run."""
