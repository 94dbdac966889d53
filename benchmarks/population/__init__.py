"""A population of ordinary loops, on which every change to the law is judged."""
