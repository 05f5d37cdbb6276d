"""R's language of formulas: reading it, expanding its terms, and working out their columns.

A formula is never run as code. It is read into a tree, and only the operators and the functions
that `expressions` lists are ever applied.
"""


class FormulaError(Exception):
    """A fault in a formula. The message goes on from the words "The formula ... for S"."""
