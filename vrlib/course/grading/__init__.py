"""The grader. It is reached through the ``vrlib`` command and has no public Python interface.

`submissions` finds and `reading` opens the notebooks, `marking` runs each in a `kernel`, and
`gradebook` writes the `sheets` and the `pages`. Only `kernel` and `reading` need the grading extra.
"""
