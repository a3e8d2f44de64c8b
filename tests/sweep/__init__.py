"""Random models and histories, and an oracle that shares no code with the package.

`drawing.draw_case(seed)` makes a case, `answers.answer` solves it, and `comparison.compare` asks
the package the same questions. Only the `comparison` files import the package.

A new family needs a class in `families`, and perhaps a form in `hazards`. A new prediction needs
a function in `predictions`, and its arguments in `drawing`.
"""
