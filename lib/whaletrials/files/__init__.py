"""Reading users' tables, and giving an account of how each was read.

A table passes through these modules in turn: `choices` (what the user asked for), `cells` (the file as
rows of cells), `header`, `rows` (which are data), `column` (the value of each cell) and `doubts`.
`table` leads it through them, and `reading` keeps the account.
"""
