"""From a component's name, through the entry points, to a ready object."""
