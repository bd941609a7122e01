"""Searches that go past the optimum: for all solutions near it, and for the best that lack one of its features.

`drivers` is the way in. A `quest` says which solutions are wanted and keeps them, and `one_support` or `choices` finds
them. No box is ever assumed here.
"""
