"""Many files as one dataset: finding, unpacking, joining, labelling and caching them."""
