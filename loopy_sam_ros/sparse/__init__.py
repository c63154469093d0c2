"""The sparse square-root factor R: ordering, factorization, substitution, covariances."""
