"""From moments to the variety that carries them: rank, generators, orthonormal basis."""
