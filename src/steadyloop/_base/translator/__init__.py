"""Translates the subset of Python in which the law is written to C99.

`program` reads the modules, `target` spells names and types, `expressions` and `statements`
translate a function, and `unit` assembles the file. They need only the standard library, since they
run while the wheel is built.
"""
