"""A model's named pieces, for `describe`.

A built-in piece gives its own mathematics, unless it was changed. Any other is written out from its expression.
"""
