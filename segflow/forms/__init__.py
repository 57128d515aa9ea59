"""Competing forms: several base models, of which each segment takes one."""
