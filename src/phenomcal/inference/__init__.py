"""From a likelihood and a space of parameters to samples: the engines, and the driver that checks them."""
