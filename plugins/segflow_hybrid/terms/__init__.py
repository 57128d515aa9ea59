"""The candidate terms of an equation, as expression trees."""
