"""Starting a retailer, a meter or a concentrator at a running broker."""
