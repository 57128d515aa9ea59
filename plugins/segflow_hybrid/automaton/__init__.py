"""The learned hybrid automaton: its parts, how they are estimated, and how they are shown."""
