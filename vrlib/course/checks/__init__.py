"""One module for each exercise, which defines ``EXERCISE``.

These modules ship to students, so they hold no solutions. Their exact values come from
quadrature, from closed forms, or from a property that any right answer has.
"""
