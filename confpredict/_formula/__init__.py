"""From a formula and a frame to arrays. Only this package knows patsy.

text --tokens, syntax--> tree --binding--> tree of columns and constants --terms--> terms
frame --table, columns--> columns --evaluate--> variables --matrix (patsy)--> design matrix
"""
