"""`selection="frontier"`: the tree grows a layer at a time."""
