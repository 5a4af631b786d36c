"""Vectors and labels to a predictor.

Each module has `fit(samples, **options)`, which returns plain arrays, and
`predict(arrays, features)`. scikit-learn is imported only to fit, so scoring never loads it.
`classifier` learns classes where the others learn scores, and so takes and gives other values.
"""
