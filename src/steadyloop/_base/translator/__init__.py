"""Translates the subset of Python in which the law is written to C99.

`program` reads the modules, and `target` spells names and types. `values` and `library` give C for
operators and built-in functions, `expressions` and `statements` walk a function, and `unit`
assembles the file. They need only the standard library, since they run while the wheel is built.

The C keeps the names and comments, holds only what is used, and also compiles as C++. It uses no
heap and no ``_Complex``. That is why the translator is our own: Pyccel's C needs both.
"""
